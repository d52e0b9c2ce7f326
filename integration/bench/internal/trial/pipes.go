package trial

import (
	"math/rand/v2"
	"os"
	"syscall"
	"time"

	"github.com/clique-mesh/clique/integration/bench/internal/contestant"
	"github.com/clique-mesh/clique/internal/testbed/rig"
)

// pipes is the common part of the trials that run the clique command. Each
// time to a view ends when the last member concerned has printed the view.
type pipes struct{}

func (pipes) Contestant() contestant.Kind { return contestant.Pipe }

// unaligned rests for calm and a random part of another, so that what follows
// falls anywhere between two keep-alives.
func (g *group) unaligned() { g.sleep(calm + rand.N(calm)) }

// A Start starts all members together. It gives Formed.
type Start struct {
	pipes
	Net rig.Config
}

func (s Start) Light() bool         { return false }
func (s Start) network() rig.Config { return s.Net }

func (s Start) run(g *group) Figures {
	took, _ := g.form(0)
	return Figures{Formed: took.Seconds()}
}

// A Visit has one member join a running group, and leave on SIGTERM. It gives Joined and Left.
type Visit struct {
	pipes
	Net rig.Config
}

func (v Visit) Light() bool         { return false }
func (v Visit) network() rig.Config { return v.Net }

func (v Visit) run(g *group) Figures {
	g.start(v.Net.Hosts-1, 0)
	hosts := g.members
	g.awaitView(hosts)
	g.unaligned()
	if g.start(1, 0); !g.ok() {
		return nil
	}
	visitor := g.members[len(hosts)]
	joined := g.awaitView(g.members).Sub(visitor.started)
	g.sleep(calm)
	leaving := time.Now()
	visitor.retire(syscall.SIGTERM)
	return Figures{Joined: joined.Seconds(), Left: g.awaitView(hosts).Sub(leaving).Seconds()}
}

// A Crash kills one member. It gives Excluded.
type Crash struct {
	pipes
	Net rig.Config
}

func (c Crash) Light() bool         { return true }
func (c Crash) network() rig.Config { return c.Net }

func (c Crash) run(g *group) Figures {
	if _, ok := g.form(0); !ok {
		return nil
	}
	g.unaligned()
	killed := time.Now()
	g.members[0].retire(os.Kill)
	return Figures{Excluded: g.awaitView(g.members[1:]).Sub(killed).Seconds()}
}

// A Split cuts the group in halves, and heals it. It gives Excluded and Merged,
// each from the moment at which the rig was asked.
type Split struct {
	pipes
	Net rig.Config
}

func (s Split) Light() bool         { return true }
func (s Split) network() rig.Config { return s.Net }

func (s Split) run(g *group) Figures {
	if _, ok := g.form(0); !ok {
		return nil
	}
	half := s.Net.Hosts / 2
	g.unaligned()
	cut := time.Now()
	g.check(g.rig.Split(g.rig.Others()[:half]...))
	excluded := max(g.awaitView(g.members[:half]).Sub(cut), g.awaitView(g.members[half:]).Sub(cut))
	g.unaligned()
	healed := time.Now()
	g.check(g.rig.Heal())
	return Figures{Excluded: excluded.Seconds(), Merged: g.awaitView(g.members).Sub(healed).Seconds()}
}

// An Idle leaves a group alone. It gives IdleFrames, IdleBytes, Memory and ViewChanges.
type Idle struct {
	pipes
	Net    rig.Config
	Period time.Duration
}

func (i Idle) Light() bool         { return true }
func (i Idle) network() rig.Config { return i.Net }

func (i Idle) run(g *group) Figures {
	if _, ok := g.form(0); !ok {
		return nil
	}
	g.sleep(3 * calm)
	before, begin := g.onAir(), time.Now()
	g.sleep(g.lab.scaled(i.Period))
	sent := g.onAir().Sub(before)
	memberSeconds := time.Since(begin).Seconds() * float64(len(g.members))
	return Figures{
		IdleFrames:  float64(sent.Frames) / memberSeconds,
		IdleBytes:   float64(sent.Bytes) / memberSeconds,
		Memory:      g.memory(rig.RSS),
		ViewChanges: g.viewChanges(),
	}
}
