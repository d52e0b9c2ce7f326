package trial

import (
	"math/rand/v2"
	"time"

	"github.com/clique-mesh/clique/integration/bench/internal/contestant"
	"github.com/clique-mesh/clique/internal/testbed/rig"
)

const (
	chatSize = 100
	chatGap  = 100 * time.Millisecond
	// lateness is how long after the last message the missing ones may still come.
	lateness = 15 * time.Second
	// calm lets the traffic of a group's forming die down.
	calm = time.Second
)

// A Chat has every member send ten messages of 100 B a second, each from a random
// moment of its own. It gives Median, P99, Frames, Undelivered and ViewChanges.
type Chat struct {
	Who    contestant.Kind
	Net    rig.Config
	Period time.Duration
	// InTurn spaces the members' messages evenly, so that each finds the group idle.
	InTurn bool
}

func (c Chat) Contestant() contestant.Kind { return c.Who }

// Light excludes the runs that measure microseconds, and the large groups.
func (c Chat) Light() bool { return !c.InTurn && c.Net.Hosts <= 8 }

func (c Chat) network() rig.Config {
	net := lossless(c.Net)
	net.SingleFrames = true
	return net
}

func (c Chat) run(g *group) Figures {
	if _, ok := g.form(chatSize); !ok {
		return nil
	}
	g.check(g.rig.SetLoss(c.Net.Loss))
	g.sleep(calm)

	count := max(1, int(g.lab.scaled(c.Period)/chatGap))
	var missing int64
	before := g.onAir()
	g.profiled(func() {
		for i, m := range g.members {
			delay := rand.N(chatGap)
			if c.InTurn {
				delay = chatGap * time.Duration(i+1) / time.Duration(len(g.members))
			}
			m.tell("pace %d %d %d", count, chatGap, delay)
		}
		// The margin keeps this process's polling away from the last messages.
		g.sleep(time.Duration(count)*chatGap + poll)
		missing = g.drain(g.members, lateness)
	})
	frames := g.onAir().Sub(before).Frames
	if c.Who.IsClique() {
		g.requireDelivered(missing) // percentiles of only what arrived would flatter
	}
	latencies := g.latencies()
	return Figures{
		Median:      percentile(latencies, 50),
		P99:         percentile(latencies, 99),
		Frames:      float64(frames) / float64(count*len(g.members)),
		Undelivered: float64(missing),
		ViewChanges: g.viewChanges(),
	}
}
