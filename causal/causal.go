// Package causal holds a view's packets back until they may be delivered.
//
// A packet passes two gates. It is accepted once everything that it depends on
// has been: that is what members acknowledge, depend on and report. It is
// released to the application once everything that it depends on has been and,
// if it is totally ordered, its turn has come. Where nobody asks for total
// order, a packet passes both at once.
//
// It is pure, and a part of package clique rather than an API of its own.
package causal

import (
	"slices"

	"github.com/clique-mesh/clique/internal/wire"
)

// Config connects a Queue to the packets of one view.
type Config struct {
	Members, Self int
	// Packet returns a packet that has arrived, or nil.
	Packet func(origin int, seq uint64) *wire.Data
	// Release gets each packet once, in the order of delivery.
	Release func(*wire.Data)
}

// A Queue is the hold-back queue of one view.
type Queue struct {
	cfg                Config
	accepted, released gate
	limit              []uint64 // on what is accepted; nil until Freeze
	unnamed            wire.Set // origins accepted from since our last packet
	order              sequence
	deps, turns        wire.Vector // scratch space
}

// A gate lets each origin's packets pass in sequence.
type gate struct {
	next    []uint64 // packets passed, by origin
	waiting wire.Set // origins whose next packet may be at the gate
}

func (g *gate) satisfies(deps wire.Vector) bool {
	for member, n := range deps.All() {
		if g.next[member] < n {
			return false
		}
	}
	return true
}

// New returns the queue of a view that has just begun.
func New(cfg Config) *Queue {
	return &Queue{
		cfg:      cfg,
		accepted: gate{next: make([]uint64, cfg.Members)},
		released: gate{next: make([]uint64, cfg.Members)},
	}
}

// Accepted is how many of an origin's packets have been accepted.
func (q *Queue) Accepted(origin int) uint64 { return q.accepted.next[origin] }

// Released is how many of an origin's packets have been released.
func (q *Queue) Released(origin int) uint64 { return q.released.next[origin] }

// Arrived passes on whatever a new packet from origin sets free.
func (q *Queue) Arrived(origin int) {
	q.accepted.waiting.Add(origin)
	for q.accept() {
	}
	for q.release() {
	}
}

func (q *Queue) accept() (progress bool) {
	g := &q.accepted
	for origin := range g.waiting.All() {
		for {
			p := q.cfg.Packet(origin, g.next[origin])
			if p == nil || q.limit != nil && p.Seq >= q.limit[origin] {
				g.waiting.Remove(origin)
				break
			}
			if !g.satisfies(p.Deps) {
				break
			}
			g.next[origin]++
			q.released.waiting.Add(origin)
			if origin != q.cfg.Self {
				q.unnamed.Add(origin)
			}
			q.order.accepted(p, q.cfg.Self)
			progress = true
		}
	}
	return progress && !g.waiting.Empty()
}

func (q *Queue) release() (progress bool) {
	for origin := range q.released.waiting.All() {
		for p := q.ready(origin); p != nil && (!p.Total || q.order.take(origin)); p = q.ready(origin) {
			q.pass(p)
			progress = true
		}
	}
	return progress && !q.released.waiting.Empty()
}

// ready returns the origin's next packet if nothing but its turn could hold it back.
func (q *Queue) ready(origin int) *wire.Data {
	g := &q.released
	if g.next[origin] == q.accepted.next[origin] {
		g.waiting.Remove(origin)
		return nil
	}
	if p := q.cfg.Packet(origin, g.next[origin]); g.satisfies(p.Deps) {
		return p
	}
	return nil
}

func (q *Queue) pass(p *wire.Data) {
	q.released.next[p.Origin]++
	q.cfg.Release(p)
}

// Stamp gives our next packet its dependencies and, at the sequencer, the turns
// to announce, in at most room bytes. They are valid until the next call. If not
// all fitted, the packet must carry no payload, and the next one continues.
func (q *Queue) Stamp(p *wire.Data, room int) (complete bool) {
	q.deps, q.turns = q.deps[:0], q.turns[:0]
	for member := range q.unnamed.All() {
		if len(q.deps)+wire.MaxEntry > room {
			p.Deps = q.deps
			return false
		}
		q.deps = q.deps.Append(member, q.accepted.next[member])
		q.unnamed.Remove(member)
	}
	q.turns = q.order.announce(q.turns, room-len(q.deps))
	p.Deps, p.Order = q.deps, q.turns
	return !q.Owes()
}

// Owes reports whether others wait for this member, the sequencer, to send a packet.
func (q *Queue) Owes() bool { return len(q.order.unannounced) > 0 }

// Freeze stops accepting, and returns what has been accepted.
func (q *Queue) Freeze() []uint64 {
	q.limit = slices.Clone(q.accepted.next)
	return slices.Clone(q.limit)
}

// Thaw undoes Freeze, and accepts what has arrived meanwhile.
func (q *Queue) Thaw() { q.acceptUpTo(nil) }

func (q *Queue) acceptUpTo(limit []uint64) {
	q.limit, q.accepted.waiting = limit, wire.Everyone(q.cfg.Members)
	q.Arrived(q.cfg.Self)
}

// Finish releases exactly the cut, all of which must have arrived.
//
// Totally ordered packets that got no turn within the cut go last, the lowest
// origin that is ready first. Readiness depends only on the cut and on the turns
// taken so far, so all who finish at the same cut choose alike. Finish reports
// whether there were any.
func (q *Queue) Finish(cut []uint64) (chose bool) {
	q.acceptUpTo(cut)
	q.order = sequence{}
	for q.passLowest() {
		for chose = true; q.release(); {
		}
	}
	return chose
}

func (q *Queue) passLowest() bool {
	for origin := range q.released.waiting.All() {
		if p := q.ready(origin); p != nil {
			q.pass(p)
			return true
		}
	}
	return false
}
