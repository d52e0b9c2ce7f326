package register

import (
	"errors"
	"fmt"
	"testing"
	"time"

	"github.com/clique-mesh/clique/internal/sim"
	"github.com/clique-mesh/clique/internal/sim/simapp"
	"github.com/clique-mesh/clique/internal/testbed/tier"
)

// TestSwarm has voters and clients compete under splits, crashes, power cuts and failing disks.
func TestSwarm(t *testing.T) {
	tier.Long(t)
	simapp.Swarm(t, "./apps/register", func(w *sim.World) error {
		tr := newTrial(w, simapp.Pick(w, 1, 2, 3, 3, 4, 5, 5, 7))
		simapp.Weather(w)
		cfg := Config{Initial: simapp.Pick(w, nil, []byte("initial"))}
		if w.Rand.IntN(4) == 0 {
			cfg.Acceptable = func([]byte) bool { return w.Rand.IntN(4) > 0 }
		}
		lag := simapp.Pick(w, 0, 200*time.Millisecond)
		tr.bootAll(cfg)
		tr.client()
		for range 60 {
			w.Run(w.Upto(simapp.Pick(w, 10*time.Millisecond, 2*time.Second)))
			tr.act(cfg, lag)
		}
		return tr.recover()
	})
}

// act takes one random step.
func (tr *trial) act(cfg Config, lag time.Duration) {
	w := tr.w
	nodes, plain := tr.running()
	n, s := simapp.Pick(w, nodes...), simapp.Pick(w, tr.seats...)
	n.Lag = w.Upto(lag)
	switch w.Rand.IntN(12) {
	case 0:
		tr.boot(s, cfg)
	case 1:
		tr.bootAll(cfg)
	case 2:
		s.disk.Fuse = 1 + w.Rand.IntN(12)
	case 3, 4:
		simapp.Disturb(w, plain)
	case 5:
		visitor := tr.client()
		tr.set(visitor, w.Upto(2*time.Second))
		w.After(w.Upto(3*time.Second), visitor.Crash)
	case 6:
		tr.get(n, 3*time.Second)
	default:
		tr.set(n, w.Upto(simapp.Pick(w, 50*time.Millisecond, 5*time.Second)))
	}
}

// recover mends everything. The register must then converge, and take a new value.
func (tr *trial) recover() error {
	for _, s := range tr.seats {
		s.disk.Fuse = 0
	}
	tr.bootAll(Config{})
	for _, n := range tr.nodes {
		if n.m.cfg.Acceptable = nil; n.Err != nil && !errors.Is(n.Err, simapp.ErrDisk) {
			return fmt.Errorf("%s stopped: %w", n.Name, n.Err)
		}
	}
	_, plain := tr.running()
	if err := simapp.Calm(tr.w, plain); err != nil {
		return err
	}
	if err := tr.converge(); err != nil {
		return err
	}
	if c := tr.wait(tr.set(tr.client(), 30*time.Second)); c.err != nil {
		return fmt.Errorf("the last Set: %w", c.err)
	}
	return tr.converge()
}

// Every disk operation of a start and of three competing Sets fails in turn, at each voter.
func TestCrashAtEveryWrite(t *testing.T) {
	for victim := range 3 {
		for fuse := 1; ; fuse++ {
			tr := newTrial(sim.New(sim.Config{Seed: uint64(fuse)}), 3)
			disk := tr.seats[victim].disk
			disk.Fuse = fuse
			tr.bootAll(Config{})
			client := tr.client()
			tr.w.Run(time.Second)
			for _, n := range []*node{client, tr.seats[0].node, tr.seats[1].node} {
				if n != nil {
					tr.set(n, time.Second)
				}
			}
			blown := tr.w.Until(time.Second, func() bool { return disk.Fuse <= 0 })
			if err := tr.recover(); err != nil {
				t.Fatalf("v%d, operation %d: %v", victim, fuse, err)
			}
			if !blown {
				if fuse < 15 {
					t.Errorf("v%d made only %d operations", victim, fuse-1)
				}
				break
			}
		}
	}
}

// BenchmarkSet reports virtual time from a client's start to the end of its Set, with five voters.
func BenchmarkSet(b *testing.B) {
	for _, loss := range []float64{0, 0.1} {
		b.Run(fmt.Sprintf("loss=%v", loss), func(b *testing.B) {
			var times []time.Duration
			for b.Loop() {
				tr := working(uint64(len(times)), 5, Config{})
				tr.w.Net.Loss, tr.w.Net.Delay = loss, time.Millisecond
				began := tr.w.Now()
				if c := tr.wait(tr.set(tr.client(), 5*time.Second)); c.err != nil {
					b.Fatal(c.err)
				}
				times = append(times, tr.w.Now()-began)
			}
			simapp.Report(b, times)
		})
	}
}
