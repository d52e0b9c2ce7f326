package jitterbug

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/clique-mesh/clique"
	"github.com/clique-mesh/clique/cliquetest"
	"github.com/clique-mesh/clique/internal/sim"
	"github.com/clique-mesh/clique/internal/sim/simapp"
)

// workingRing is five nodes with the default settings, some laps in.
func workingRing(tb testing.TB, seed uint64, loss float64) *roomTrial {
	tr := newRoomTrial(sim.New(sim.Config{Seed: seed}), 0)
	tr.w.Net.Loss, tr.w.Net.Delay = loss, time.Millisecond
	for i := range 5 {
		tr.start(fmt.Sprint("h", i))
	}
	tr.w.Run(5*time.Second + tr.w.Upto(time.Second))
	tr.await(tb, func() bool { return simapp.OneView(tr.w) })
	return tr
}

func (tr *roomTrial) await(tb testing.TB, cond func() bool) {
	tb.Helper()
	if !tr.w.Until(time.Minute, cond) {
		tb.Fatalf("seed %d: gave up waiting", tr.w.Seed)
	}
	if err := tr.verdict(); err != nil {
		tb.Fatalf("seed %d: %v", tr.w.Seed, err)
	}
}

// viewAt is when the first member read the view that all are in.
func (tr *roomTrial) viewAt() time.Duration {
	return slices.MinFunc(tr.w.Running(), func(a, b *sim.Member) int { return cmp.Compare(a.View().At, b.View().At) }).View().At
}

// awaitTurn waits for the next turn in a view of all that run.
func (tr *roomTrial) awaitTurn(tb testing.TB) (n *roomNode) {
	tr.await(tb, func() bool {
		i := slices.IndexFunc(tr.nodes, func(n *roomNode) bool { return !n.Stopped() && n.last > n.View().At })
		if i >= 0 {
			n = tr.nodes[i]
		}
		return i >= 0 && simapp.OneView(tr.w)
	})
	return n
}

// killHolder returns the time from the view without the holder to the next turn.
func killHolder(tb testing.TB, tr *roomTrial) time.Duration {
	holds := func(n *roomNode) bool { return n.State == Leader }
	tr.await(tb, func() bool { return slices.ContainsFunc(tr.nodes, holds) })
	tr.nodes[slices.IndexFunc(tr.nodes, holds)].Crash()
	return tr.awaitTurn(tb).last - tr.viewAt()
}

// splitAndMerge returns the time from the merged view to the first turn of its
// one token, which must start from all that both sides did.
func splitAndMerge(tb testing.TB, tr *roomTrial) time.Duration {
	before := tr.nodes[0].turns + tr.nodes[4].turns
	tr.w.Split(tr.nodes[0].Member, tr.nodes[1].Member)
	tr.w.Run(10 * time.Second)
	if tr.nodes[0].turns+tr.nodes[4].turns < before+10 {
		tb.Fatal("the sides did not keep working")
	}
	var both tally
	for _, n := range tr.nodes {
		both = both.merge(n.tally)
	}
	tr.w.Heal()
	first := tr.awaitTurn(tb)
	took := first.last - tr.viewAt()
	if tr.w.Net.Loss == 0 && !first.tally.covers(both) {
		tb.Fatalf("the first turn has %v, and the sides had %v", first.tally[:5], both[:5])
	}
	tr.await(tb, func() bool {
		return !slices.ContainsFunc(tr.nodes, func(n *roomNode) bool { return !n.tally.covers(both) })
	})
	return took
}

func TestRingResumesWithoutItsHolder(t *testing.T) {
	if took := killHolder(t, workingRing(t, 1, 0)); took > time.Second {
		t.Errorf("took %v of virtual time", took)
	}
}

func TestMergeKeepsBothSides(t *testing.T) {
	if took := splitAndMerge(t, workingRing(t, 1, 0)); took > 2*time.Second {
		t.Errorf("took %v of virtual time", took)
	}
}

func TestSlowNodeIsSkipped(t *testing.T) {
	tr := workingRing(t, 1, 0)
	tr.await(t, func() bool { return tr.nodes[1].State == Leader })
	tr.nodes[0].StopReading()
	view, before := tr.nodes[1].View().ID, tr.nodes[1].turns
	tr.w.Run(8 * time.Second)
	if n := tr.nodes[1]; n.turns < before+5 || n.View().ID != view {
		t.Errorf("%d turns, and the view went from %s to %s", n.turns-before, view, n.View().ID)
	}
	tr.nodes[0].ReadEvery(0)
	if err := cmp.Or(tr.converge(time.Minute, tr.witnesses), tr.verdict()); err != nil {
		t.Error(err)
	}
}

// Clique may deliver a message in a later view than its sender had read.
func TestTokenOfAnEarlierViewIsVoid(t *testing.T) {
	tr := workingRing(t, 1, 0)
	tr.await(t, func() bool { return tr.nodes[2].State == Leader })
	to := sim.Options{Stream: roomTag, To: tr.nodes[1].Member}
	tr.nodes[0].Post(message{kind: tp1, token: 12345}.encode(), to)
	tr.nodes[0].Post(message{kind: tp5}.encode(), to)
	if tr.w.Until(time.Second, func() bool { return tr.nodes[1].Token == 12345 }) {
		t.Error("it was taken")
	}
}

func BenchmarkResume(b *testing.B) { benchmark(b, killHolder) }
func BenchmarkMerge(b *testing.B)  { benchmark(b, splitAndMerge) }

// benchmark reports virtual time, one seed an iteration.
func benchmark(b *testing.B, scenario func(testing.TB, *roomTrial) time.Duration) {
	for _, loss := range []float64{0, 0.1} {
		b.Run(fmt.Sprintf("loss=%v", loss), func(b *testing.B) {
			var times []time.Duration
			for b.Loop() {
				times = append(times, scenario(b, workingRing(b, uint64(len(times)), loss)))
			}
			simapp.Report(b, times)
		})
	}
}

func counter(turns chan<- byte) Config {
	return Config{
		Data:  []byte{0},
		Next:  func(data []byte) []byte { return []byte{data[0] + 1} },
		Merge: func(ours, theirs []byte) []byte { return []byte{max(ours[0], theirs[0])} },
		Observe: func(s Status) {
			if s.Turn {
				turns <- s.Data[0]
			}
		},
	}
}

func join(t *testing.T, net *cliquetest.Network, name string) *clique.Group {
	g, err := clique.Join(t.Context(), "ring", clique.Config{Name: name, Network: net.Host(name)})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { g.Close() })
	return g
}

// Newcomers wait for the ring, so the count neither repeats nor skips. A listener sees the native protocol's bytes.
func TestRunCountsOnAcrossJoins(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		net, turns := cliquetest.NewNetwork(), make(chan byte, 256)
		ctx, stop := context.WithCancel(t.Context())
		var wg sync.WaitGroup
		defer wg.Wait()
		defer stop()
		for want := range byte(40) {
			if want%10 == 0 {
				g := join(t, net, fmt.Sprint("n", want))
				wg.Go(func() {
					if err := Run(ctx, g, counter(turns)); !errors.Is(err, context.Canceled) {
						t.Error(err)
					}
				})
			}
			if got := <-turns; got != want+1 {
				t.Fatalf("turn %d counted %d", want+1, got)
			}
		}
		for listener := join(t, net, "listener"); ; {
			ev, err := listener.Recv(ctx)
			if m, ok := ev.(*clique.Message); err != nil || ok && (len(m.Data) != 11 || m.Data[0] != 0x01) {
				t.Fatalf("got %v, %v; want TR1", ev, err)
			} else if ok {
				break
			}
		}
	})
}

func TestRunRefuses(t *testing.T) {
	for name, tt := range map[string]struct {
		spoil func(*Config)
		want  error
	}{
		"no Merge":       {func(c *Config) { c.Merge = nil }, ErrConfig},
		"negative Hold":  {func(c *Config) { c.Hold = -1 }, ErrConfig},
		"always losing":  {func(c *Config) { c.Lose = 1 }, ErrConfig},
		"too much Data":  {func(c *Config) { c.Data = make([]byte, MaxData+1) }, ErrTooLarge},
		"too much later": {func(c *Config) { c.Next = func([]byte) []byte { return make([]byte, MaxData+1) } }, ErrTooLarge},
	} {
		synctest.Test(t, func(t *testing.T) {
			cfg := counter(make(chan byte, 1))
			tt.spoil(&cfg)
			if err := Run(t.Context(), join(t, cliquetest.NewNetwork(), "a"), cfg); !errors.Is(err, tt.want) {
				t.Errorf("%s: got %v, want %v", name, err, tt.want)
			}
		})
	}
}
