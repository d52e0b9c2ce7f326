package state

import (
	"bufio"
	"fmt"

	"github.com/clique-mesh/clique"
)

// feed is the only caller of the replica. It returns ErrClosed at the end of the stream.
func (g *Group) feed() error {
	for {
		it, err := g.backlog.pop()
		switch {
		case err != nil:
		case g.running.Err() != nil:
			err = clique.ErrClosed
		case it.Message != nil:
			err = g.apply(it.Message)
		case it.View != nil:
			if meets(it.View) {
				err = g.merge(it.View, <-g.merges)
			}
			if err == nil {
				err = g.apply(it.View)
			}
		default:
			g.reach(it.Mark)
		}
		if err != nil {
			return err
		}
	}
}

func (g *Group) apply(ev clique.Event) error {
	if err := g.replica.Apply(ev); err != nil {
		return fmt.Errorf("state: apply: %w", err)
	}
	return nil
}

// merge runs at the exact point between two views.
func (g *Group) merge(v *clique.View, t *transfer) error {
	defer g.backlog.resume()
	defer close(t.merged)
	if t.needed.Err() == nil || !t.isSettled() {
		snapshot, err := g.replica.Snapshot()
		if err != nil {
			return fmt.Errorf("state: snapshot: %w", err)
		}
		g.workers.Go(func() { g.offer(t, snapshot) })
	}

	select {
	case <-t.settled:
	case <-g.drained:
	}
	if !t.isSettled() || g.running.Err() != nil { // a spool may have failed
		return clique.ErrClosed
	}

	sides := make([]Side, len(t.sides))
	for i, s := range t.sides {
		for _, m := range s.members {
			sides[i].Members = append(sides[i].Members, v.Members[m])
		}
		if s.provider != "" {
			state, err := t.state(groupPort{g.running, g}, s.provider)
			if err != nil {
				return clique.ErrClosed
			}
			sides[i].State = bufio.NewReader(state)
		}
	}
	g.log.Info("merging states", "view", v.ID, "sides", len(sides), "lost", len(t.lost))
	if err := g.replica.Merge(sides, t.lost); err != nil {
		return fmt.Errorf("state: merge: %w", err)
	}
	t.free()
	return nil
}
