package trial

import (
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/clique-mesh/clique/internal/testbed/rig"
)

// A TwoCrashes kills two members 2 s apart, while each of the others says a line a
// second for 10 s. It gives Slowest and AllFrames.
type TwoCrashes struct {
	pipes
	Net rig.Config
}

func (c TwoCrashes) Light() bool         { return true }
func (c TwoCrashes) network() rig.Config { return c.Net }

func (c TwoCrashes) run(g *group) Figures {
	steady := c.Net.Hosts - 2
	r := g.newRoom("bench", g.rig.Others(), steady)
	g.sleep(2 * calm)
	if g.unaligned(); !g.ok() {
		return nil
	}
	before := g.onAir()
	var wg sync.WaitGroup
	wg.Go(func() {
		r.members[steady].Kill()
		g.sleep(2 * time.Second)
		r.members[steady+1].Kill()
	})
	r.talk(steady, 10*time.Second)
	wg.Wait()
	frames := g.onAir().Sub(before).Frames
	return Figures{Slowest: percentile(r.awaitLines(lateness), 100), AllFrames: float64(frames)}
}

// A Transfer has one member send Size bytes and then a line. With Restarts, the last
// member is meanwhile killed and started again every second. It gives Slowest.
type Transfer struct {
	pipes
	Net      rig.Config
	Size     int
	Restarts bool
}

func (t Transfer) Light() bool         { return true }
func (t Transfer) network() rig.Config { return t.Net }

func (t Transfer) run(g *group) Figures {
	last := t.Net.Hosts - 1
	r := g.newRoom("bench", g.rig.Others(), last)
	if !g.ok() {
		return nil
	}
	done := make(chan struct{})
	var wg sync.WaitGroup
	if t.Restarts {
		wg.Go(func() {
			tick := time.NewTicker(time.Second)
			defer tick.Stop()
			for m := r.members[last]; g.ok(); m = r.start(last) {
				select {
				case <-tick.C:
					m.Kill()
				case <-done:
					return
				}
			}
		})
	}
	g.sleep(4 * calm) // by then the first of the dead are being removed
	g.unaligned()
	r.say(r.steady[0], t.Size)
	r.say(r.steady[0], chatSize)
	latencies := r.awaitLines(patience)
	close(done)
	wg.Wait()
	return Figures{Slowest: percentile(latencies, 100)}
}

// A MixedFailureTimes kills one member in each of several idle rooms, soon after the last of
// the Healthy has joined. The first of those has a failure time of 12 s. It gives Dropped.
type MixedFailureTimes struct {
	pipes
	Rooms, Healthy int
}

func (m MixedFailureTimes) Light() bool         { return true }
func (m MixedFailureTimes) network() rig.Config { return rig.Config{Hosts: m.Rooms * (m.Healthy + 1)} }

func (m MixedFailureTimes) run(g *group) Figures {
	const failAfter = 12 * time.Second
	victim := m.Healthy - 1
	for hosts := range slices.Chunk(g.rig.Others(), m.Healthy+1) {
		r := g.newRoom(fmt.Sprint("bench", hosts[0]), hosts[1:], m.Healthy-1, "--fail-after", failAfter.String())
		r.admit(hosts[0])
		if g.unaligned(); !g.ok() {
			return nil
		}
		r.members[victim].Kill()
	}
	g.sleep(2 * failAfter)
	var dropped float64
	for _, r := range g.rooms {
		if crashed := r.members[victim]; !r.within(patience, func() bool { return r.holders(crashed) == 0 }) {
			g.fail(fmt.Errorf("%s has crashed, and is never removed", crashed.Name))
		}
		dropped += r.dropped()
	}
	return Figures{Dropped: dropped}
}
