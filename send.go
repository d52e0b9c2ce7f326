package clique

import (
	"context"
	"errors"
	"time"

	"github.com/clique-mesh/clique/internal/wire"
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
	// they leave. It stays in order with its sender's other bulk messages. It has
	// no effect together with Total.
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
	rec := wire.Record{Total: opt.Total, Stream: opt.Stream, To: incarnation(opt.To)}
	g.mu.Lock()
	err := g.awaitRoom(ctx)
	if err == nil && opt.To != "" && g.stack.View().Index(rec.To) < 0 {
		err = ErrNotMember
	}
	if err != nil {
		g.mu.Unlock()
		return Receipt{}, err
	}
	queued := g.stack.Queued()
	receipt := Receipt{g, g.stack.Send(rec, data), rec.To}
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

// awaitRoom is called with g.mu held.
func (g *Group) awaitRoom(ctx context.Context) error {
	for {
		switch {
		case g.closed || g.leaving:
			return ErrClosed
		case ctx.Err() != nil:
			return ctx.Err()
		case g.stack.Writable():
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
		if err := g.sleep(ctx, &g.writable, timeout); err != nil {
			return err
		}
	}
}

// A Receipt stands for one accepted message.
type Receipt struct {
	g       *Group
	message uint64
	to      uint64
}

// Wait blocks until each addressee has acknowledged the message or departed.
// It returns those that departed first; they may or may not have the message.
// An acknowledged message waits for that member's Recv.
//
// A member that was already alone had no addressee, so nobody is missing. To
// count a majority, use [Receipt.Holders].
//
// Keep calling Recv meanwhile: this member's own backlog can hold the message up.
func (r Receipt) Wait(ctx context.Context) (missing []Member, err error) {
	if r.g == nil {
		return nil, errNoReceipt
	}
	r.g.mu.Lock()
	defer r.g.mu.Unlock()
	return r.g.outcome(ctx, r.message-1, r.message, r.to)
}

// Holders waits as [Receipt.Wait] does, and returns the members that are known to
// hold the message: the sender, and then each addressee that acknowledged it,
// even one that has departed since.
func (r Receipt) Holders(ctx context.Context) ([]Member, error) {
	if r.g == nil {
		return nil, errNoReceipt
	}
	r.g.mu.Lock()
	defer r.g.mu.Unlock()
	if err := r.g.settle(ctx, r.message-1, r.message, r.to); err != nil {
		return nil, err
	}
	return remembered(r.g.stack.Holders(r.message, r.to))
}

// Flush is [Receipt.Wait] for every message accepted since the previous Flush.
func (g *Group) Flush(ctx context.Context) (missing []Member, err error) {
	g.mu.Lock()
	defer g.mu.Unlock()
	through := g.stack.Accepted()
	if missing, err = g.outcome(ctx, g.flushed, through, 0); err == nil || errors.Is(err, errForgotten) {
		g.flushed = max(g.flushed, through)
	}
	return missing, err
}

// outcome is called with g.mu held.
func (g *Group) outcome(ctx context.Context, after, through, to uint64) (missing []Member, err error) {
	if err := g.settle(ctx, after, through, to); err != nil {
		return nil, err
	}
	o := g.stack.Outcome(after, through, to)
	return remembered(o.Missing, !o.Forgotten)
}

// settle waits until each addressee has acknowledged or departed. It is called with g.mu held.
func (g *Group) settle(ctx context.Context, after, through, to uint64) error {
	g.stack.Hurry(through)
	g.requestStep()
	return g.await(ctx, func() bool { return g.stack.Outcome(after, through, to).Settled })
}

func remembered(known []wire.Member, complete bool) (members []Member, err error) {
	for _, m := range known {
		members = append(members, member(m))
	}
	if !complete {
		return members, errForgotten
	}
	return members, nil
}
