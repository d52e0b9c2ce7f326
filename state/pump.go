package state

import (
	"context"
	"errors"
	"fmt"

	"github.com/clique-mesh/clique"
)

// maxTransfers bounds the views that wait for a merge, and the snapshots that are kept.
const maxTransfers = 1024

// A transfer joins one exchange, which the pump follows, to the replica, which
// may be far behind.
type transfer struct {
	*negotiation

	// These are the pump's until settled is closed, and then the feeder's.
	sides   []side
	lost    []clique.Member
	settled chan struct{}
	merged  chan struct{}

	elected chan duty
	needed  context.Context // ends when nobody can need our snapshot
	release context.CancelFunc
}

// pump reads the room. It never waits for a merge, so frames are read and the
// member stays in the view however long one takes.
func (g *Group) pump() {
	defer g.backlog.close()
	defer close(g.drained)
	l := ledger{do: &transfers{g: g, byView: map[clique.ViewID]*transfer{}}}
	for g.running.Err() == nil {
		ev, err := g.group.Recv(g.running)
		if err != nil {
			return
		}
		if err := g.route(&l, ev); err != nil {
			g.stop(err)
		}
	}
}

func (g *Group) route(l *ledger, ev clique.Event) error {
	switch ev := ev.(type) {
	case *clique.View:
		if meets(ev) && max(len(l.open), len(g.merges)) >= maxTransfers {
			return fmt.Errorf("%w: %d views", ErrOverflow, maxTransfers)
		}
		l.view(ev)
		return g.backlog.push(item{View: ev})
	case *clique.Message:
		if ev.Stream != stream {
			return g.backlog.push(item{Message: ev})
		}
		f, err := parseFrame(ev.Data)
		if err == nil && f.kind == kindMark && ev.From.ID == g.Self().ID {
			return g.backlog.push(item{Mark: f.mark})
		}
		if err == nil {
			err = l.frame(ev.From.ID, f)
		}
		if err != nil {
			g.log.Warn("dropped a state frame", "from", ev.From.ID, "error", err)
		}
	}
	return nil
}

// transfers implements effects for the pump.
type transfers struct {
	g      *Group
	byView map[clique.ViewID]*transfer // until settled and released
}

func (ts *transfers) begin(v *clique.View) {
	g := ts.g
	t := &transfer{
		negotiation: newNegotiation(v, g.disk, defaultGrain),
		settled:     make(chan struct{}), merged: make(chan struct{}), elected: make(chan duty, 1),
	}
	t.needed, t.release = context.WithCancel(g.running)
	ts.byView[v.ID] = t
	g.mu.Lock()
	g.owed[t] = struct{}{}
	g.mu.Unlock()
	g.backlog.hold()
	g.merges <- t
	select {
	case g.met <- struct{}{}:
	default:
	}
}

func (ts *transfers) hear(from int, f frame) {
	g, t := ts.g, ts.byView[f.view]
	switch err := t.hear(from, f); {
	case errors.Is(err, errOutOfTurn):
		g.log.Warn("dropped a state frame", "from", t.view.Members[from].ID, "error", err)
	case err != nil:
		g.stop(err)
	case f.kind == kindOffer:
		g.workers.Go(func() { g.fetch(t, from) })
	}
}

func (ts *transfers) depart(v clique.ViewID, member int) {
	if t := ts.byView[v]; t.depart(member) {
		ts.g.log.Info("provider departed before its snapshot was whole", "view", v, "provider", t.view.Members[member].ID)
	}
}

func (ts *transfers) settle(v clique.ViewID, sides []side, lost []clique.Member) {
	t := ts.byView[v]
	t.sides, t.lost = sides, lost
	close(t.settled)
	ts.forget(t)
}

func (ts *transfers) provide(v clique.ViewID, d duty) { ts.byView[v].elected <- d }

func (ts *transfers) release(v clique.ViewID) {
	t := ts.byView[v]
	ts.g.mu.Lock()
	delete(ts.g.owed, t)
	ts.g.mu.Unlock()
	t.release()
	ts.forget(t)
}

func (ts *transfers) forget(t *transfer) {
	if t.isSettled() && t.needed.Err() != nil && ts.g.running.Err() == nil {
		delete(ts.byView, t.view.ID)
	}
}

func (t *transfer) isSettled() bool {
	select {
	case <-t.settled:
		return true
	default:
		return false
	}
}
