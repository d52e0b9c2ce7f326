package transport

import (
	"math"
	"slices"

	"github.com/clique-mesh/clique/internal/wire"
	"github.com/clique-mesh/clique/session"
)

// receipts know which of this member's messages, by number, each other member has.
type receipts struct {
	view   *wire.View
	stream *session.Stream // that carries them in this view

	marks   []uint64 // messages completed by each of our packets from first on
	oldest  int      // the index of first in marks
	first   uint64
	settled uint64 // messages completed before first

	// The session cannot speak for members that have yet to show this view, or have quit it.
	unseen, pinned wire.Set
	floor          []uint64

	joined []uint64 // each member came after this message, and never gets it

	// What members that have departed had acknowledged, and what not. The latter
	// includes what was accepted for them and never went out.
	held, missed history

	wanted, polled uint64 // somebody waits for the messages up to here; we have asked for them
}

func (r *receipts) enter(view *wire.View, s *session.Stream, sent, queued uint64) {
	floor, joined := make([]uint64, len(view.Members)), slices.Repeat([]uint64{sent}, len(view.Members))
	if old := r.view; old != nil {
		for was, m := range old.Members {
			has := r.has(was)
			if i := view.Index(m.Incarnation); i >= 0 && view.Together.Has(i) {
				floor[i], joined[i] = has, r.joined[was]
			} else {
				r.held.record(span{m, r.joined[was], has})
				r.missed.record(span{m, has, queued})
			}
		}
	}
	r.view, r.stream, r.floor, r.joined = view, s, floor, joined
	r.marks, r.oldest, r.first, r.settled = r.marks[:0], 0, 0, sent
	r.unseen, r.pinned, r.polled = view.Together.Minus(wire.Only(view.Self)), wire.Set{}, 0
}

func (r *receipts) mark(completed uint64) {
	if r.oldest > len(r.marks)/2 {
		r.marks, r.oldest = r.marks[:copy(r.marks, r.marks[r.oldest:])], 0
	}
	r.marks = append(r.marks, completed)
}

func (r *receipts) trim(stable uint64) {
	if stable > r.first {
		r.oldest += int(stable - r.first)
		r.first, r.settled = stable, r.marks[r.oldest-1]
	}
}

func (r *receipts) pin(quit wire.Set) {
	for i := range quit.All() {
		r.floor[i] = r.has(i)
	}
	r.pinned = r.pinned.Or(quit)
}

// has returns the number of the last message that a member has acknowledged.
func (r *receipts) has(member int) uint64 {
	if r.unseen.Has(member) || r.pinned.Has(member) {
		return r.floor[member]
	}
	acked := r.stream.Acked(member)
	if member == r.view.Self {
		acked = r.stream.Next()
	}
	if acked <= r.first {
		return r.settled
	}
	return r.marks[r.oldest+int(acked-r.first)-1]
}

func (r *receipts) confirmed(members wire.Set) uint64 {
	through := uint64(math.MaxUint64)
	for i := range members.All() {
		through = min(through, r.has(i))
	}
	return through
}

// hurried reports whether somebody still waits for acknowledgements.
func (r *receipts) hurried(members wire.Set) bool {
	if r.wanted > 0 && r.confirmed(members) >= r.wanted {
		r.wanted = 0
	}
	return r.wanted > 0
}

// Hurry asks for acknowledgements up to a message, which otherwise come when they can ride.
func (o *Outbox) Hurry(message uint64) { o.receipts.wanted = max(o.receipts.wanted, message) }

// An Outcome is what became of some messages.
type Outcome struct {
	Settled   bool          // every addressee has acknowledged them or departed
	Missing   []wire.Member // those that departed first
	Forgotten bool          // Missing may be incomplete: it is too long ago
}

// Outcome looks up the messages with numbers in (after, through], which went to
// one incarnation, or with 0 to everybody.
func (o *Outbox) Outcome(after, through, to uint64) Outcome {
	r := &o.receipts
	addressees := wire.Everyone(len(r.view.Members))
	if to != 0 {
		if addressees = (wire.Set{}); r.view.Index(to) >= 0 {
			addressees.Add(r.view.Index(to))
		}
	}
	if after == through {
		return Outcome{Settled: true}
	}
	if r.confirmed(addressees) < through {
		return Outcome{}
	}
	missing, complete := r.missed.find(after, through, to)
	return Outcome{Settled: true, Missing: missing, Forgotten: !complete}
}

// Holders returns this member, and then the addressees that have acknowledged a
// message, whether or not they have departed since. If that is too long ago, the
// list is not complete.
func (o *Outbox) Holders(message, to uint64) (holders []wire.Member, complete bool) {
	r := &o.receipts
	holders = append(holders, r.view.Members[r.view.Self])
	for i, m := range r.view.Members {
		if i != r.view.Self && (span{m, r.joined[i], r.has(i)}).covers(message-1, message, to) {
			holders = append(holders, m)
		}
	}
	departed, complete := r.held.find(message-1, message, to)
	return append(holders, departed...), complete
}
