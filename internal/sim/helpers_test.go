package sim

import (
	"fmt"
	"os"
	"slices"
	"testing"
	"time"
)

const ms = time.Millisecond

// scenario runs a test under several seeds, in worlds that it has to bring to an orderly end.
func scenario(t *testing.T, seeds int, cfg Config, run func(t *testing.T, w *World)) {
	t.Helper()
	for seed := range uint64(seeds) {
		t.Run(fmt.Sprint("seed=", seed), func(t *testing.T) {
			if cfg.Seed = seed; *traceFlag {
				cfg.Trace = os.Stdout
			}
			w := New(cfg)
			run(t, w)
			must(t, w.Finish(30*time.Second))
		})
	}
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func hostName(i int) string {
	if i < 26 {
		return string(rune('a' + i))
	}
	return fmt.Sprint("m", i)
}

// form starts n members and returns them in the order of their view, so the first leads.
func form(t testing.TB, w *World, n int) []*Member {
	t.Helper()
	for i := range n {
		w.Start(hostName(i))
	}
	must(t, w.Settle(20*time.Second))
	w.Run(2 * time.Second)
	return slices.Clone(w.Members[0].View().Members)
}

// chatter makes members send small messages at a steady pace, each in its own
// phase, until the returned function is called.
func chatter(w *World, every time.Duration, members ...*Member) (stop func()) {
	stopped := false
	for _, m := range members {
		var next func()
		next = func() {
			if !stopped && !m.Stopped() {
				m.Send(100, Options{})
				w.After(every, next)
			}
		}
		w.After(w.Upto(every), next)
	}
	return func() { stopped = true }
}

// saturate keeps members' windows full until the returned function is called.
func saturate(w *World, size int, members ...*Member) (stop func()) {
	stopped := false
	var next func()
	next = func() {
		for _, m := range members {
			for range 20 - m.Waiting() {
				m.Send(size, Options{})
			}
		}
		if !stopped {
			w.After(5*ms, next)
		}
	}
	next()
	return func() { stopped = true }
}

// unchanged returns a function that fails the test if any of the members has installed a view since.
func unchanged(t testing.TB, members ...*Member) func() {
	views := make([]int, len(members))
	for i, m := range members {
		views[i] = len(m.Views)
	}
	return func() {
		t.Helper()
		for i, m := range members {
			if len(m.Views) != views[i] {
				t.Fatalf("%s installed %v at %v", m.Name, Names(m.Views[views[i]].Members), m.Views[views[i]].At)
			}
		}
	}
}
