// Package causal holds a view's packets back until they may be delivered.
//
// A packet passes two gates. It is accepted once everything that it depends on
// has been: that is what members acknowledge. It is released to the application
// once everything that it depends on has been and, if it is totally ordered, its
// turn has come. Where nobody asks for total order, a packet passes both at once.
//
// A fragment delivers nothing by itself. So dependencies and reports name it, and
// it is released, only with a later packet that does. Nothing depends on a bulk stream.
//
// Packets come in runs, which pass whole unless a cut or a turn ends within one.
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
	// Bulk says that each member has a second origin, Members above its first.
	Bulk bool
	// Release gets each packet once, in the order of delivery.
	Release func(*wire.Run)
}

// A Queue is the hold-back queue of one view. For each origin, released <= named <= accepted.
type Queue struct {
	cfg                Config
	held               []fifo // by origin, from the first that is not released
	accepted, released gate
	named              []uint64 // by origin: up to the last accepted packet that ends a message or has turns
	whole              []uint64 // by origin: up to the last accepted packet that is no fragment
	limit              []uint64 // on what is accepted; nil unless frozen

	// The origins whose count has changed since the last packet of each of our streams.
	news, bulkNews wire.Set

	order       sequence
	deps, turns wire.Vector // scratch space
	part        wire.Run
}

// A gate lets each origin's packets pass in sequence.
type gate struct {
	next    []uint64 // packets passed, by origin
	waiting wire.Set // origins whose next packet may be at the gate
}

func (g *gate) satisfies(deps wire.Vector) bool {
	for origin, n := range deps.All() {
		if g.next[origin] < n {
			return false
		}
	}
	return true
}

// New returns the queue of a view that has just begun.
func New(cfg Config) *Queue {
	n := cfg.Members
	if cfg.Bulk {
		n *= 2
	}
	return &Queue{
		cfg: cfg, held: make([]fifo, n), named: make([]uint64, n), whole: make([]uint64, n),
		accepted: gate{next: make([]uint64, n)}, released: gate{next: make([]uint64, n)},
	}
}

// Accepted is how many of an origin's packets have been accepted.
func (q *Queue) Accepted(origin int) uint64 { return q.accepted.next[origin] }

// Released is how many of an origin's packets have been released.
func (q *Queue) Released(origin int) uint64 { return q.released.next[origin] }

// Whole is how many of an origin's accepted packets come before the fragments of its unfinished message.
func (q *Queue) Whole(origin int) uint64 { return q.whole[origin] }

// Waiting is how many of an origin's packets wait for nothing but a turn in the total order.
func (q *Queue) Waiting(origin int) int { return int(q.named[origin] - q.released.next[origin]) }

// Add takes an origin's next packets. What r points to must stay as it is until they are released.
func (q *Queue) Add(r *wire.Run) {
	q.held[r.Origin].push(r)
	q.Arrived(r.Origin)
}

// Arrived passes on whatever an origin's packets set free.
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
			r := q.held[origin].unaccepted()
			if r == nil || q.limit != nil && g.next[origin] >= q.limit[origin] {
				g.waiting.Remove(origin)
				break
			}
			if !g.satisfies(r.Deps) {
				break
			}
			q.acceptRun(r)
			progress = true
		}
	}
	return progress && !g.waiting.Empty()
}

// acceptRun accepts what is left of a run, up to the limit.
func (q *Queue) acceptRun(r *wire.Run) {
	origin, end := r.Origin, r.End()
	if q.limit != nil && q.limit[origin] < end {
		end = q.limit[origin]
	} else {
		q.held[origin].accepted++
	}
	packets := end - q.accepted.next[origin]
	q.accepted.next[origin] = end
	if !r.Fragment {
		q.whole[origin] = end
	}
	if !r.Fragment || len(r.Order) > 0 {
		q.name(origin)
		q.order.accepted(&r.Data, packets, q.cfg.Self)
	}
}

// name makes all that is accepted of an origin count.
func (q *Queue) name(origin int) {
	q.named[origin] = q.accepted.next[origin]
	q.released.waiting.Add(origin)
	if origin < q.cfg.Members {
		q.bulkNews.Add(origin)
		if origin != q.cfg.Self {
			q.news.Add(origin)
		}
	}
}

func (q *Queue) release() (progress bool) {
	for origin := range q.released.waiting.All() {
		for r := q.ready(origin); r != nil; r = q.ready(origin) {
			packets := min(r.End(), q.named[origin]) - r.Seq
			if r.Total {
				packets = q.order.take(origin, packets)
			}
			if packets == 0 {
				break
			}
			q.pass(r, packets)
			progress = true
		}
	}
	return progress && !q.released.waiting.Empty()
}

// ready returns the origin's next run if nothing but its turn could hold its first packet back.
func (q *Queue) ready(origin int) *wire.Run {
	g := &q.released
	if g.next[origin] == q.named[origin] {
		g.waiting.Remove(origin)
		return nil
	}
	if r := q.held[origin].oldest(); g.satisfies(r.Deps) {
		return r
	}
	return nil
}

// pass releases the first packets of an origin's oldest run.
func (q *Queue) pass(r *wire.Run, packets uint64) {
	if q.released.next[r.Origin] += packets; packets < uint64(len(r.Sizes)) {
		q.part = r.Cut(int(packets))
		q.cfg.Release(&q.part)
		return
	}
	q.cfg.Release(r)
	q.held[r.Origin].pop()
}

// Stamp gives the next packet of one of our origins its dependencies and, at the
// sequencer, the turns to announce, in at most room bytes. They are valid until the
// next call. If not all fitted, the packet must carry no payload, and the next one continues.
func (q *Queue) Stamp(p *wire.Data, room int) (complete bool) {
	news, bulk := &q.news, p.Origin != q.cfg.Self
	if bulk {
		news = &q.bulkNews
	}
	q.deps = q.deps[:0]
	for origin := range news.All() {
		if len(q.deps)+wire.MaxEntry > room {
			break
		}
		q.deps = q.deps.Append(origin, q.named[origin])
		news.Remove(origin)
	}
	if p.Deps = q.deps; bulk || !news.Empty() {
		return news.Empty()
	}
	q.turns = q.order.announce(q.turns[:0], room-len(q.deps))
	p.Order = q.turns
	return !q.Owes()
}

// Owes reports whether others wait for this member, the sequencer, to send a packet.
func (q *Queue) Owes() bool { return len(q.order.unannounced) > 0 }

// Freeze stops accepting, and returns the report: what has been accepted, less
// the fragments at the end of each stream.
func (q *Queue) Freeze() []uint64 {
	q.limit = slices.Clone(q.accepted.next)
	return slices.Clone(q.named)
}

// Thaw undoes Freeze, and accepts what has arrived meanwhile.
func (q *Queue) Thaw() { q.acceptUpTo(nil) }

func (q *Queue) acceptUpTo(limit []uint64) {
	q.limit, q.accepted.waiting = limit, wire.Everyone(len(q.held))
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
		if r := q.ready(origin); r != nil {
			q.pass(r, 1) // members differ in where their runs end
			return true
		}
	}
	return false
}
