package leader

import (
	"errors"
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/clique-mesh/clique/internal/sim"
	"github.com/clique-mesh/clique/internal/sim/simapp"
	"github.com/clique-mesh/clique/internal/testbed/tier"
)

// TestSwarm holds elections under splits, crashes, pauses, power cuts, failing disks and clocks that differ.
func TestSwarm(t *testing.T) {
	tier.Long(t)
	terms := 0
	simapp.Swarm(t, "./apps/leader", func(w *sim.World) error {
		tr := newTrial(w, simapp.Pick(w, 1, 2, 3, 3, 3, 4, 5, 5, 7))
		tr.skew, tr.windDown = simapp.Pick(w, 1, maxSkew, maxSkew, 2), simapp.Pick(w, 0, 5*time.Second)
		simapp.Weather(w)
		lag := simapp.Pick(w, 0, 0, 200*time.Millisecond, 2*time.Second)
		tr.bootAll()
		tr.start("observer", tr.voters, nil, false)
		for range 35 {
			w.Run(w.Upto(simapp.Pick(w, 10*time.Millisecond, 4*time.Second)))
			tr.act(lag)
		}
		terms += len(tr.winners)
		return tr.recover()
	})
	t.Logf("%d terms were won amid the faults", terms)
}

// act takes one random step. Half of them are aimed at the leader.
func (tr *trial) act(lag time.Duration) {
	w, s := tr.w, simapp.Pick(tr.w, tr.seats...)
	if i := slices.IndexFunc(tr.seats, func(s *seat) bool { return s.up() && tr.leads(s.node) }); i >= 0 && w.Rand.IntN(2) == 0 {
		s = tr.seats[i]
	}
	if !s.up() {
		tr.bootAll()
		return
	}
	s.Lag = w.Upto(lag)
	switch _, plain := tr.running(); w.Rand.IntN(12) {
	case 0, 1:
		tr.boot(s, w.Rand.IntN(4) > 0)
	case 2:
		s.disk.Fuse = 1 + w.Rand.IntN(8)
	case 3:
		tr.leave(s.node)
	case 4:
		if tr.leads(s.node) {
			s.finish()
		}
	case 5:
		w.Split(s.Member)
	case 6: // it is cut off, while voters that have promised it restart
		w.Split(s.Member)
		for _, other := range tr.seats {
			if other != s && w.Rand.IntN(4) > 0 {
				tr.boot(other, true)
			}
		}
	case 7:
		w.Heal()
	default:
		simapp.Disturb(w, plain)
	}
}

// recover mends everything. There must then be one leader, who stays.
func (tr *trial) recover() error {
	for _, s := range tr.seats {
		s.disk.Fuse = 0
	}
	tr.w.Heal()
	for _, n := range tr.nodes {
		if n.leaving {
			n.Crash()
		}
	}
	tr.boot(tr.seats[0], true)
	tr.bootAll()
	for _, n := range tr.nodes {
		if n.Err != nil && !errors.Is(n.Err, simapp.ErrDisk) {
			return fmt.Errorf("%s stopped: %w", n.Name, n.Err)
		}
	}
	_, plain := tr.running()
	if err := simapp.Calm(tr.w, plain); err != nil {
		return err
	}
	tr.w.Run(15 * time.Second) // for the slowest clock's rest
	leader, err := tr.elect(time.Second)
	if err != nil {
		return err
	}
	token := leader.token
	if tr.w.Run(6 * time.Second); !tr.leads(leader) || leader.token != token {
		tr.failf("%s did not stay the leader of a calm room", leader.Name)
	}
	return tr.err
}
