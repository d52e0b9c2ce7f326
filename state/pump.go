package state

import (
	"context"
	"fmt"

	"github.com/clique-mesh/clique"
)

// maxTransfers bounds the views that wait for a merge, and the snapshots that are kept.
const maxTransfers = 1024

// A transfer joins one exchange, which the pump follows, to the replica, which
// may be far behind.
type transfer struct {
	view clique.ViewID

	// These are the pump's until settled is closed, and then the feeder's.
	spools  map[clique.MemberID]*spool
	sides   []side
	lost    []clique.Member
	settled chan struct{}

	elected chan frame      // gets the end frame if we are to provide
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
		view: v.ID, spools: map[clique.MemberID]*spool{},
		settled: make(chan struct{}), elected: make(chan frame, 1),
	}
	t.needed, t.release = context.WithCancel(g.running)
	ts.byView[v.ID] = t
	g.mu.Lock()
	g.owed[t] = struct{}{}
	g.mu.Unlock()
	g.backlog.hold()
	g.merges <- t
}

func (ts *transfers) store(v clique.ViewID, provider clique.MemberID, data []byte) {
	t := ts.byView[v]
	if t.spools[provider] == nil {
		t.spools[provider] = &spool{disk: ts.g.disk}
	}
	if _, err := t.spools[provider].Write(data); err != nil {
		ts.g.stop(err)
	}
}

func (ts *transfers) discard(v clique.ViewID, provider clique.MemberID) {
	t := ts.byView[v]
	if s := t.spools[provider]; s != nil {
		ts.g.log.Info("provider departed before its snapshot was whole", "view", v, "provider", provider)
		s.reset()
		delete(t.spools, provider)
	}
}

func (ts *transfers) settle(v clique.ViewID, sides []side, lost []clique.Member) {
	t := ts.byView[v]
	t.sides, t.lost = sides, lost
	close(t.settled)
	ts.forget(t)
}

func (ts *transfers) provide(v clique.ViewID, end frame) { ts.byView[v].elected <- end }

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
		delete(ts.byView, t.view)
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
