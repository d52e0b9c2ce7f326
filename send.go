package clique

import (
	"context"
	"time"

	"github.com/clique-mesh/clique/internal/wire"
	"github.com/clique-mesh/clique/transport"
)

// burstGap tells a lone message, which Send writes itself, from one of a burst,
// which it leaves for the loop to bundle with those that follow.
const burstGap = 50 * time.Microsecond

// Options choose how [Group.SendWith] delivers a message.
type Options struct {
	// Stream is a tag, so that several uses can share a room. Streams share one order.
	Stream uint16
	// Total asks for one sequence at all members that step between the same two views.
	Total bool
	// To makes the message direct: only that member delivers it. It is not
	// secret from the others.
	To MemberID
	// Bulk lets other messages pass this one, which takes only the capacity that
	// they leave, and nothing waits for it but its sender's later bulk messages.
	// It passes nothing itself. It has no effect together with Total.
	Bulk bool
}

// Send multicasts a copy of data in causal order. It waits while the window is full.
// An error means that the message was never sent.
//
// If this member's own unread events are what keeps the windows shut, Send fails
// with [ErrBacklog] after half of [Config.StallAfter], and from then on in place
// of waiting, until Recv has caught up.
func (g *Group) Send(ctx context.Context, data []byte) error {
	_, err := g.SendWith(ctx, data, Options{})
	return err
}

// SendWith is Send with options and a receipt.
func (g *Group) SendWith(ctx context.Context, data []byte, opt Options) (Receipt, error) {
	if len(data) > MaxMessageSize {
		return Receipt{}, ErrTooLarge
	}
	if limit := g.Largest(); len(data) > limit {
		return Receipt{}, memoryError{len(data), limit}
	}
	rec := wire.Record{Total: opt.Total, Stream: opt.Stream, To: incarnation(opt.To)}
	outbox := g.stack.Outbox
	if opt.Bulk && !opt.Total {
		outbox = g.stack.Bulk
	}
	g.mu.Lock()
	err := g.awaitRoom(ctx, outbox)
	if err == nil && opt.To != "" && g.stack.View().Index(rec.To) < 0 {
		err = ErrNotMember
	}
	if err != nil {
		g.mu.Unlock()
		return Receipt{}, err
	}
	queued := outbox.Queued()
	receipt := Receipt{g, outbox, outbox.Send(rec, data), rec.To}
	switch {
	case queued: // a step is on its way, or the windows are shut
		g.mu.Unlock()
	case g.now()-time.Duration(g.lastSend.Load()) < burstGap:
		g.mu.Unlock()
		g.requestStep()
		g.lastSend.Store(int64(g.now()))
	default:
		g.step()
		g.lastSend.Store(int64(g.now()))
	}
	return receipt, nil
}

// Largest is the most bytes in a message that this member can send or receive. It is
// MaxMessageSize, unless the machine had under 74 MiB of memory available at Join. If a
// larger message from another does not fit, the member leaves the view, and merges back after StallAfter.
func (g *Group) Largest() int { return g.largest }

// awaitRoom is called with g.mu held.
func (g *Group) awaitRoom(ctx context.Context, outbox *transport.Outbox) error {
	for {
		switch {
		case g.closed || g.leaving:
			return ErrClosed
		case ctx.Err() != nil:
			return ctx.Err()
		case outbox.Writable():
			return nil
		}
		var timeout <-chan time.Time
		if d, stalled := g.stack.StalledFor(g.now()); stalled {
			if d >= g.stallAfter/2 && !g.inbox.readSince(g.reads) {
				g.inbox.swamped.Store(true)
			}
			timeout = time.After(max(g.stallAfter/2-d, time.Millisecond))
		}
		if g.inbox.swamped.Load() {
			return ErrBacklog
		}
		if err := g.sleep(ctx, g.writableSignal(outbox), timeout); err != nil {
			return err
		}
	}
}

func (g *Group) writableSignal(outbox *transport.Outbox) *signal {
	if outbox == g.stack.Bulk {
		return &g.bulkWritable
	}
	return &g.writable
}
