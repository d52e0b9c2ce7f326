package trial

import (
	"errors"
	"math/rand/v2"
	"slices"
	"sync"
	"time"

	"github.com/clique-mesh/clique/internal/testbed/cluster"
	"github.com/clique-mesh/clique/internal/testbed/rig"
)

const (
	// A wanderer stays away, and then stays back, for a random time between these.
	shortestStay = 2 * time.Second
	longestStay  = 10 * time.Second

	linesPerSecond = 4
)

// A Wander has the steady members say four lines a second between them, while the
// last Wanderers come and go. It gives P90 and P99 among the steady, FrameRate,
// Dropped, and Merged from the last return.
type Wander struct {
	pipes
	Net rig.Config
	// Silent members say nothing, and Wanderers of them wander.
	Silent, Wanderers int
	Period            time.Duration
}

func (w Wander) Light() bool         { return true }
func (w Wander) network() rig.Config { return lossless(w.Net) }

// gather forms the room, and only then lets the loss begin.
func (w Wander) gather(g *group) (r *room, wanderers []*cluster.Member) {
	r = g.newRoom("bench", g.rig.Others(), w.Net.Hosts-w.Silent)
	g.check(g.rig.SetLoss(w.Net.Loss))
	g.sleep(3 * calm)
	return r, r.members[w.Net.Hosts-w.Wanderers:]
}

func (w Wander) run(g *group) Figures {
	r, wanderers := w.gather(g)
	if !g.ok() {
		return nil
	}
	period := g.lab.scaled(w.Period)
	before, begin := g.onAir(), time.Now()
	end := begin.Add(period)
	lastMove := slices.Repeat([]time.Time{begin}, w.Net.Hosts)
	var wg sync.WaitGroup
	for _, m := range wanderers {
		wg.Go(func() { g.wander(m, end, func(int, bool) { lastMove[m.Host] = time.Now() }) })
	}
	r.talk(linesPerSecond, period)
	frameRate := float64(g.onAir().Sub(before).Frames) / time.Since(begin).Seconds()
	wg.Wait()
	merged := r.timeToOneView(slices.MaxFunc(lastMove, time.Time.Compare))
	latencies := r.awaitLines(lateness)
	return Figures{P90: percentile(latencies, 90), P99: percentile(latencies, 99), FrameRate: frameRate, Merged: merged, Dropped: r.dropped()}
}

// wander takes a member away and back, and begins no absence after the end. A state
// lasts for its random time, and beyond that until watch, which is called at its start, returns.
func (g *group) wander(m *cluster.Member, end time.Time, watch func(absence int, away bool)) {
	stay := func() time.Time { return time.Now().Add(shortestStay + rand.N(longestStay-shortestStay)) }
	next := time.Now().Add(rand.N(longestStay))
	for absence := 0; next.Before(end) && g.ok(); absence++ {
		for _, away := range []bool{true, false} {
			g.sleep(time.Until(next))
			g.check(g.rig.SetAway(m.Host, away))
			next = stay()
			watch(absence, away)
		}
	}
}

// A Follow is a Wander in which every second absence lasts until all steady members
// have removed the wanderer, as if it had left for good, and the stay after it until
// all have admitted it. It gives Removal, WorstRemoval, Admission and WorstAdmission.
type Follow struct{ Wander }

func (f Follow) run(g *group) Figures {
	r, wanderers := f.gather(g)
	if !g.ok() {
		return nil
	}
	period := g.lab.scaled(f.Period)
	end := time.Now().Add(period)
	var mu sync.Mutex
	var removals, admissions []float64
	note := func(in *[]float64, seconds float64) {
		mu.Lock()
		defer mu.Unlock()
		*in = append(*in, seconds)
	}
	var wg sync.WaitGroup
	for _, m := range wanderers {
		wg.Go(func() {
			g.wander(m, end, func(absence int, away bool) {
				switch {
				case (absence+m.Host)%2 == 1:
				case away && r.holders(m) > 0: // one that was not admitted yet cannot be removed
					note(&removals, r.timeUntil(func() bool { return r.holders(m) == 0 }))
				case !away:
					note(&admissions, r.timeUntil(func() bool { return r.holders(m) == len(r.steady) }))
				}
			})
		})
	}
	r.talk(linesPerSecond, period)
	wg.Wait()
	if len(removals) == 0 {
		g.fail(errors.New("the period is too short for anybody to leave"))
		return nil
	}
	slices.Sort(removals)
	slices.Sort(admissions)
	g.logf("removed after %.2f s, admitted after %.2f s", removals, admissions)
	return Figures{
		Removal: percentile(removals, 50), WorstRemoval: percentile(removals, 100),
		Admission: percentile(admissions, 50), WorstAdmission: percentile(admissions, 100),
	}
}
