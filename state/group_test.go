package state_test

import (
	"errors"
	"io"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/clique-mesh/clique"
	"github.com/clique-mesh/clique/cliquetest"
	"github.com/clique-mesh/clique/internal/testbed/tier"
	"github.com/clique-mesh/clique/state"
)

func run(t *testing.T, test func(*room)) {
	synctest.Test(t, func(t *testing.T) { test(newRoom(t)) })
}

func TestJoinersMeetTheStreamExactly(t *testing.T) {
	run(t, func(r *room) {
		r.SetLoss(0.1)
		all := []*journal{r.join("a", slow(nil))}
		for _, name := range []string{"b", "c", "d"} { // each while the last one's transfer runs
			for range 30 {
				r.write(all[0], 5, 4000)
				time.Sleep(100 * time.Millisecond)
			}
			all = append(all, r.join(name, slow(nil)))
		}
		r.write(all[0], 100, 0)
		time.Sleep(5 * time.Second)
		r.expect(all...)
	})
}

func TestSyncWaitsForBulkMessages(t *testing.T) {
	run(t, func(r *room) {
		a, b := r.join("a", new(journal)), r.join("b", new(journal))
		r.expect(a, b)
		r.SetRate(1_000_000)
		r.sent = []string{"bulk"}
		_, err := a.SendWith(r.Context(), []byte("bulk"+strings.Repeat(" ", 200_000)), clique.Options{Bulk: true})
		r.must(err)
		r.expect(a)
	})
}

func TestProviderCrashes(t *testing.T) {
	run(t, func(r *room) {
		halfWay := make(chan *journal, 2)
		old := []*journal{r.join("a", slow(halfWay)), r.join("b", slow(halfWay))}
		r.expect(old...)
		r.write(old[0], 100, 0)
		r.expect(old...)

		joiner := r.join("c", new(journal))
		provider := <-halfWay
		provider.Close()
		survivor := old[1-slices.Index(old, provider)]
		r.write(survivor, 100, 0)
		r.expect(survivor, joiner)
		if len(halfWay) != 1 || joiner.get(&joiner.lost) != 0 {
			r.Error("the survivor did not take over")
		}
	})
}

func TestLastHolderCrashes(t *testing.T) {
	run(t, func(r *room) {
		halfWay := make(chan *journal, 1)
		a := r.join("a", slow(halfWay))
		r.write(a, 10, 0)
		r.expect(a)
		b := r.join("b", new(journal))
		(<-halfWay).Close()
		r.sent = nil
		r.expect(b)
		if lost := b.get(&b.lost); lost != 1 {
			r.Errorf("told of %d lost members, want 1", lost)
		}
	})
}

func TestLeaveHandsTheStateOver(t *testing.T) {
	run(t, func(r *room) {
		halfWay := make(chan *journal, 1)
		a := r.join("a", slow(halfWay))
		r.write(a, 10, 0)
		r.expect(a)
		b := r.join("b", new(journal))
		r.must((<-halfWay).Leave(r.Context()))
		r.expect(b)
		if err := a.Sync(r.Context()); !errors.Is(err, clique.ErrClosed) || a.Wait() != nil {
			r.Errorf("after Leave, Sync gives %v and Wait %v", err, a.Wait())
		}
	})
}

func TestHundredMegabytes(t *testing.T) {
	tier.Long(t)
	const size, allowed = 100 << 20, 30 << 20
	var peak atomic.Uint64
	measure := func() {
		var m runtime.MemStats
		runtime.GC()
		runtime.ReadMemStats(&m)
		peak.Store(max(peak.Load(), m.HeapAlloc))
	}
	run(t, func(r *room) {
		a := r.join("a", &journal{padding: pad(size>>10, func(done int) {
			if done%(10<<10) == 0 {
				measure()
			}
		})})
		r.write(a, 10, 0)
		r.expect(a)

		// The joiner takes six times StallAfter to merge, while 40 MB of messages pass.
		merging := make(chan struct{})
		b := r.join("b", &journal{beforeMerge: func() error {
			close(merging)
			time.Sleep(time.Minute)
			measure()
			return nil
		}})
		<-merging
		start := time.Now()
		r.write(a, 4000, 10_000)
		r.expect(a)
		if took := time.Since(start); took > 5*time.Second {
			r.Errorf("the merge at the joiner held the others up for %v", took)
		}
		r.expect(b)
		if n := a.get(&a.departures) + b.get(&b.departures); n != 0 {
			r.Errorf("%d departures", n)
		}
	})
	if t.Logf("live heap of both members: %d MiB", peak.Load()>>20); peak.Load() > allowed {
		t.Error("the state was held in memory")
	}
}

func TestCatchingUpNeverStalls(t *testing.T) {
	run(t, func(r *room) {
		a := r.join("a", slow(nil))
		r.write(a, 1, 0)
		r.expect(a)
		// Working off what came during the transfer takes b three times StallAfter.
		b := r.join("b", &journal{beforeApply: func() error { time.Sleep(100 * time.Millisecond); return nil }})
		time.Sleep(2 * time.Second)
		r.write(a, 300, 30_000)
		time.Sleep(8 * time.Second)
		r.write(a, 600, 30_000)
		r.expect(a, b)
		if n := a.get(&a.departures); n != 0 {
			r.Errorf("%d departures", n)
		}
	})
}

func TestStuckReplicaIsExcludedAndMergesBack(t *testing.T) {
	run(t, func(r *room) {
		var stuck atomic.Bool
		a := r.join("a", new(journal))
		b := r.join("b", &journal{beforeApply: func() error {
			for stuck.Load() {
				time.Sleep(time.Second)
			}
			return nil
		}})
		r.expect(a, b)
		stuck.Store(true)
		r.write(a, 500, 50_000)
		r.expect(a)
		excluded := a.get(&a.departures) == 1
		stuck.Store(false)
		time.Sleep(time.Minute)
		if r.expect(a, b); !excluded {
			r.Error("a replica that applied nothing stayed in the view")
		}
	})
}

func TestFailuresCloseTheMember(t *testing.T) {
	boom := errors.New("boom")
	fail := func() error { return boom }
	for name, c := range map[string]struct {
		j    *journal
		want error
	}{
		"Apply":    {&journal{beforeApply: fail}, boom},
		"Merge":    {&journal{beforeMerge: fail}, boom},
		"WriteTo":  {&journal{lines: []string{"x"}, padding: func(io.Writer) error { return boom }}, boom},
		"MaxSpool": {new(journal), state.ErrOverflow},
	} {
		t.Run(name, func(t *testing.T) {
			run(t, func(r *room) {
				a := r.join("a", slow(nil))
				r.write(a, 10, 0)
				r.expect(a)
				if name == "MaxSpool" {
					r.maxSpool = 100_000
				}
				if err := r.join("b", c.j).Wait(); !errors.Is(err, c.want) {
					r.Errorf("Wait gives %v, want %v", err, c.want)
				}
				r.write(a, 10, 0)
				r.expect(a)
			})
		})
	}
}

func TestPlainMembersAreKeptApart(t *testing.T) {
	run(t, func(r *room) {
		plain, err := clique.Join(r.Context(), "test", clique.Config{Network: r.Host("plain")})
		r.must(err)
		defer plain.Close()
		a := r.join("a", new(journal))
		r.write(a, 1, 0)
		r.expect(a)
		if n := a.Stats().Members; n != 1 {
			r.Errorf("%d members", n)
		}
		if _, err := a.SendWith(r.Context(), nil, clique.Options{Stream: 65535}); !errors.Is(err, clique.ErrConfig) {
			r.Errorf("the reserved stream: %v", err)
		}
	})
}

func TestBadConfig(t *testing.T) {
	host := clique.Config{Network: cliquetest.NewNetwork().Host("a")}
	for _, cfg := range []state.Config{{Group: host, MaxSpool: -1}, {Group: host, Dir: filepath.Join(t.TempDir(), "absent")}} {
		if _, err := state.Join(t.Context(), "test", new(journal), cfg); !errors.Is(err, clique.ErrConfig) {
			t.Errorf("%+v: %v", cfg, err)
		}
	}
}

// BenchmarkTransfer times a joiner from Join until it has merged 100 MiB, on the in-memory network.
func BenchmarkTransfer(b *testing.B) {
	const size = 100 << 20
	b.SetBytes(size)
	network := cliquetest.NewNetwork()
	join := func(name string, j *journal) *state.Group {
		g, err := state.Join(b.Context(), "bench", j, state.Config{Group: clique.Config{Network: network.Host(name)}})
		if err == nil {
			err = g.Sync(b.Context())
		}
		if err != nil {
			b.Fatal(err)
		}
		return g
	}
	defer join("a", &journal{lines: []string{"x"}, padding: pad(size>>10, func(int) {})}).Close()
	for b.Loop() {
		j := new(journal)
		if err := join("b", j).Leave(b.Context()); err != nil || len(j.copy()) != 1 {
			b.Fatalf("%d lines, %v", len(j.copy()), err)
		}
	}
}
