package simapp

import (
	"errors"
	"flag"
	"os"
	"slices"
	"testing"
	"time"

	"github.com/clique-mesh/clique/internal/sim"
)

const ms = time.Millisecond

var (
	seeds = flag.Uint64("seeds", 20, "how many seeds a swarm runs")
	first = flag.Uint64("first", 0, "the first of them")
	seed  = flag.Int64("seed", -1, "replay this seed alone, with its trace")
)

// Swarm calls run with a new world for each seed. pkg is for the command that replays a failure.
func Swarm(t *testing.T, pkg string, run func(*sim.World) error) {
	t.Helper()
	if *seed >= 0 {
		if err := run(sim.New(sim.Config{Seed: uint64(*seed), Trace: os.Stdout})); err != nil {
			t.Fatal(err)
		}
		return
	}
	for s, failures := *first, 0; s < *first+*seeds && failures < 5; s++ {
		if err := run(sim.New(sim.Config{Seed: s})); err != nil {
			t.Errorf("seed %d: %v\nreplay: go test %s -run '^%s$' -seed %d", s, err, pkg, t.Name(), s)
			failures++
		}
	}
}

// Pick returns one of the choices.
func Pick[T any](w *sim.World, choices ...T) T { return choices[w.Rand.IntN(len(choices))] }

// Weather gives the network a loss, delay and duplication of its own.
func Weather(w *sim.World) {
	w.Net.Loss, w.Net.Duplicate = Pick(w, 0, 0, 0.1, 0.3), Pick(w, 0, 0.1)
	w.Net.Delay, w.Net.Jitter = Pick(w, ms, 5*ms, 40*ms), Pick(w, 0, 2*ms, 20*ms)
}

// Disturb causes or ends one fault, among nodes that run.
func Disturb(w *sim.World, nodes []*Node) {
	n := Pick(w, nodes...)
	switch w.Rand.IntN(7) {
	case 0, 1:
		side := []*sim.Member{n.Member}
		for _, other := range nodes {
			if w.Rand.IntN(3) == 0 {
				side = append(side, other.Member)
			}
		}
		w.Split(side...)
	case 2:
		w.Cut(n.Member, Pick(w, nodes...).Member)
	case 3:
		n.Pause(w.Upto(2 * w.FailAfter))
	case 4:
		n.ReadEvery(Pick(w, 0, 20*ms, 400*ms))
	default:
		w.Heal()
	}
}

// Calm ends all faults, and waits until the nodes are in one view.
func Calm(w *sim.World, nodes []*Node) error {
	w.Heal()
	w.Net.Loss = 0
	for _, n := range nodes {
		n.Lag = 0
		n.ReadEvery(0)
	}
	w.Run(2 * w.FailAfter) // the longest pause
	if !w.Until(5*time.Minute, func() bool { return OneView(w) }) {
		return errors.New("the stack never formed one view")
	}
	return w.Check.Err()
}

// OneView reports whether all members that run have read one view, which holds nobody else.
func OneView(w *sim.World) bool {
	running := w.Running()
	return !slices.ContainsFunc(running, func(m *sim.Member) bool {
		return m.View().ID != running[0].View().ID || len(m.View().Members) != len(running)
	})
}

// Report gives a benchmark the median and the worst of these times, in place of its own.
func Report(b *testing.B, times []time.Duration) {
	slices.Sort(times)
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(times[len(times)/2].Seconds()*1000, "median-ms")
	b.ReportMetric(times[len(times)-1].Seconds()*1000, "worst-ms")
}
