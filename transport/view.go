package transport

import (
	"time"

	"github.com/clique-mesh/clique/internal/mark"
	"github.com/clique-mesh/clique/internal/timer"
	"github.com/clique-mesh/clique/internal/wire"
)

// This file is what package membership calls.

// Freeze stops sending and accepting packets until Thaw or Install. It returns
// what has been accepted, and whether the application is too far behind to give credit.
func (t *Transport) Freeze() (accepted []uint64, full bool) {
	t.channel.cache.Deliver()
	t.channel.frozen = true
	t.channel.session.Freeze()
	return t.channel.queue.Freeze(), t.backlog.full()
}

// Thaw lets the view go on after a change that came to nothing.
func (t *Transport) Thaw() {
	c := t.channel
	c.frozen, c.touched = false, wire.Everyone(c.view.Origins())
	c.session.Thaw()
	c.cache.Thaw()
	c.queue.Thaw()
}

// Paused says that this member has not run for a while.
func (t *Transport) Paused(now time.Duration) { t.channel.session.Paused(now) }

// RoundTrip is how long a member's exchange with its slowest reader may take.
func (t *Transport) RoundTrip(member int) time.Duration {
	return t.channel.session.RoundTrip(member)
}

// Fetch asks for the packets of a cut, and reports whether all have arrived.
func (t *Transport) Fetch(now time.Duration, cut []uint64) bool {
	return t.channel.cache.Fetch(now, cut)
}

// Install delivers the cut, which has been fetched, and then the view.
func (t *Transport) Install(now time.Duration, view *wire.View, cut []uint64) {
	old := t.channel
	if old != nil {
		if old.cache.Deliver(); old.queue.Finish(cut) {
			t.cfg.Marks.Hit(mark.TurnAfterCut)
		}
	}
	oldOut := t.cfg.Out.Enter(view.ID, view.Self)
	c := newChannel(now, t, view)
	t.channel, t.previous, t.unseen = c, nil, view.Together.Minus(wire.Only(view.Self))
	for _, s := range c.streams {
		for _, o := range s.outboxes {
			o.receipts.enter(view, s.Stream, o.records.completed, o.Accepted())
		}
	}
	t.backlog.enter(view)
	t.inbox.enter(view)
	if old == nil {
		return
	}
	c.session.Inherit(old.session)
	c.carry(now, old)
	if !t.unseen.Empty() {
		// Those who step with us may still lack some of the cut.
		old.out, old.others, t.previous = oldOut, wire.Set{}, old
		for i := range t.unseen.All() {
			old.others.Add(old.view.Index(view.Members[i].Incarnation))
		}
		old.cache.Retire()
	}
}

// arrived notes that a member has shown the current view, so it has all of the last one's cut.
func (t *Transport) arrived(member int) {
	for _, o := range t.outboxes() {
		o.receipts.unseen.Remove(member)
	}
	if t.unseen.Remove(member); t.unseen.Empty() {
		t.previous = nil
	}
}

// Excuse stops waiting for members that have quit the view.
func (t *Transport) Excuse(quit wire.Set) {
	c := t.channel
	for _, o := range t.outboxes() {
		o.receipts.pin(quit.Minus(c.quit))
	}
	c.quit = quit
	c.session.Excuse(quit)
}

// Acknowledge puts our last word on every stream, ahead of a BYE.
func (t *Transport) Acknowledge() {
	t.channel.cache.Deliver()
	t.channel.session.AcknowledgeAll(t.cfg.Out)
}

// Stuck returns the members whose packets have been missing since before the
// given time: those that are to blame, and those whose packets others have got.
func (t *Transport) Stuck(since time.Duration) (lost, elsewhere wire.Set) {
	return t.channel.cache.Stuck(since)
}

// Loss is the share of the others' packets that has lately failed to arrive.
func (t *Transport) Loss() float64 { return t.channel.session.Loss() }

// Unfit reports whether this member should keep to itself, and why.
func (t *Transport) Unfit(now time.Duration) (wire.Bye, bool) {
	b := &t.backlog
	if b.holdsOthers && b.since != timer.Never && now >= b.since+t.cfg.StallAfter || b.total > b.ceiling() {
		b.excluded = true
	} else if b.total-b.accounts[t.channel.view.Self].bytes <= b.budget/8 {
		// Our own messages do not count: they have a credit of their own, which a busy sender keeps used up.
		b.excluded = false
	}
	if b.excluded {
		return wire.ByeStalled, true
	}
	return wire.ByeBehind, t.shortOfMemory(now)
}
