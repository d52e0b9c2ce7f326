package clique

import "context"

// Recv returns the next event. A ready event is returned even if ctx is done,
// so a cancelled ctx polls. After Leave it returns what was queued, then ErrClosed.
//
// Every member must keep calling Recv: the slowest reader paces the group.
func (g *Group) Recv(ctx context.Context) (Event, error) {
	var stopped error
	for woke := false; ; woke = true {
		ev, credit := g.inbox.pop(g.stalled.Load(), woke)
		if credit {
			g.requestStep()
		}
		switch {
		case ev != nil:
			return ev, nil
		case stopped != nil:
			g.inbox.giveUp()
			return nil, stopped
		}
		select {
		case <-g.inbox.ready:
		case <-g.done:
			stopped = ErrClosed
		case <-ctx.Done():
			stopped = ctx.Err()
			if g.isDone() {
				stopped = ErrClosed
			}
		}
	}
}

func (g *Group) isDone() bool {
	select {
	case <-g.done:
		return true
	default:
		return false
	}
}
