package soak

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/clique-mesh/clique/internal/sim/check"
	"github.com/clique-mesh/clique/internal/testbed/cluster"
)

// quiet is how long one view must last before the faults count as over.
const quiet = 2 * time.Second

// A candidate is a view of everybody that may turn out to last.
type candidate struct {
	view   string
	since  time.Time
	probes map[*cluster.Member]uint64 // the number of each one's first message after the quiet
}

// regroup waits for one lasting view of everybody, and from then demands Stability.
func (r *run) regroup(ctx context.Context) error {
	began := time.Now()
	var c candidate
	err := r.eventually(ctx, func() error {
		if err := r.lasts(&c); err != nil {
			return &check.Violation{Guarantee: check.Liveness, Detail: err.Error()}
		}
		return nil
	})
	if err != nil {
		return err
	}
	r.record.recovered(began, c.since)
	r.note("one view of %d after %s", len(r.members), duration(c.since.Sub(began)))
	r.keepAllBut(nil)
	return nil
}

// lasts returns nil once no fault can still end the view. Time alone does not
// show that, for a view change that a fault began may be waiting on a timeout.
// But a member in a view change sends nothing, so each must deliver a new message.
func (r *run) lasts(c *candidate) error {
	silent := r.probe(c) // first, so that the view below is the one of those deliveries
	if err := cluster.OneView(r.members...); err != nil {
		return err
	}
	if id := r.members[0].View().ID; id != c.view {
		*c = candidate{id, time.Now(), map[*cluster.Member]uint64{}}
		return errors.New("the view keeps changing")
	}
	return silent
}

func (r *run) probe(c *candidate) (silent error) {
	if c.view == "" || time.Since(c.since) < quiet {
		return errors.New("the view keeps changing")
	}
	for _, m := range r.members {
		sent, echoed := m.Progress()
		if c.probes[m] == 0 && m.Send(r.cfg.Size) {
			r.record.send(true)
			c.probes[m] = sent + 1
		}
		if c.probes[m] == 0 || echoed < c.probes[m] {
			silent = fmt.Errorf("%s stays in view %s, but delivers none of its messages after #%d", m.Name, c.view, echoed)
		}
	}
	return silent
}
