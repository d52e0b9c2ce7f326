package clique

import (
	"context"
	"slices"

	"github.com/clique-mesh/clique/internal/wire"
	"github.com/clique-mesh/clique/transport"
)

// A Receipt stands for one accepted message.
type Receipt struct {
	g       *Group
	outbox  *transport.Outbox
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
	if err := r.g.settle(ctx, r.batch()); err != nil {
		return nil, err
	}
	return missingFrom(r.batch())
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
	if err := r.g.settle(ctx, r.batch()); err != nil {
		return nil, err
	}
	return remembered(r.outbox.Holders(r.message, r.to))
}

// Flush is [Receipt.Wait] for every message accepted since the previous Flush, bulk messages included.
func (g *Group) Flush(ctx context.Context) (missing []Member, err error) {
	g.mu.Lock()
	defer g.mu.Unlock()
	ordinary := batch{g.stack.Outbox, g.flushed, g.stack.Accepted(), 0}
	bulk := batch{g.stack.Bulk, g.bulkFlushed, g.stack.Bulk.Accepted(), 0}
	if err := g.settle(ctx, ordinary, bulk); err != nil {
		return nil, err
	}
	g.flushed, g.bulkFlushed = max(g.flushed, ordinary.through), max(g.bulkFlushed, bulk.through)
	return missingFrom(ordinary, bulk)
}

// A batch is an outbox's messages with numbers in (after, through], which went to one incarnation, or with 0 to everybody.
type batch struct {
	outbox             *transport.Outbox
	after, through, to uint64
}

func (r Receipt) batch() batch { return batch{r.outbox, r.message - 1, r.message, r.to} }

func (b batch) outcome() transport.Outcome { return b.outbox.Outcome(b.after, b.through, b.to) }

// settle waits until each addressee has acknowledged or departed. It is called with g.mu held.
func (g *Group) settle(ctx context.Context, batches ...batch) error {
	for _, b := range batches {
		b.outbox.Hurry(b.through)
	}
	g.requestStep()
	return g.await(ctx, func() bool {
		return !slices.ContainsFunc(batches, func(b batch) bool { return !b.outcome().Settled })
	})
}

// missingFrom returns who departed without some of the messages, which have settled.
func missingFrom(batches ...batch) ([]Member, error) {
	var missing []wire.Member
	complete := true
	for _, b := range batches {
		o := b.outcome()
		complete = complete && !o.Forgotten
		for _, m := range o.Missing {
			if !slices.Contains(missing, m) {
				missing = append(missing, m)
			}
		}
	}
	return remembered(missing, complete)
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
