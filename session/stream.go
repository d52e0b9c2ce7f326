package session

import (
	"math"
	"time"

	"github.com/clique-mesh/clique/internal/wire"
)

// A Stream is how the other members stand with one of this member's streams of packets.
type Stream struct {
	s        *Session
	origin   int
	class    class
	position wire.Position
	carried  uint64  // packets from the last view, which the windows do not count
	limit    uint64  // on packets, by every member's credit
	grants   []grant // by member
	heldBack bool    // by the congestion window, since the last summary
}

// A grant is what one member has said of a stream.
type grant struct {
	acked  uint64
	credit uint64 // in its last ACK
	limit  uint64
}

func (s *Session) addStream(origin int, cl class) *Stream {
	st := &Stream{s: s, origin: origin, class: cl, grants: make([]grant, len(s.readers))}
	for i := range st.grants {
		st.grants[i] = grant{credit: s.initialCredit(i), limit: s.initialCredit(i)}
	}
	s.streams = append(s.streams, st)
	return st
}

// Own returns this member's stream with that origin, or nil if the origin is another's.
func (s *Session) Own(origin int) *Stream {
	switch {
	case origin == s.origin:
		return s.Stream
	case s.Bulk != nil && origin == s.Bulk.origin:
		return s.Bulk
	}
	return nil
}

func (st *Stream) unstable() bool { return st.position.Stable < st.position.Next }

// originOf is the origin of a member's stream of the same kind.
func (st *Stream) originOf(member int) int { return st.origin - st.s.view.Self + member }

// Carry begins the stream with packets that were first sent in the last view.
func (st *Stream) Carry(packets uint64) {
	st.position.Next, st.carried, st.s.stale = packets, packets, true
	for i := range st.grants {
		st.grants[i].limit += packets
	}
}

// Next is how many packets the stream has.
func (st *Stream) Next() uint64 { return st.position.Next }

// Acked is how many of them a member has accepted.
func (st *Stream) Acked(member int) uint64 { return st.grants[member].acked }

// Acknowledged notes that a member has accepted n of them. An ACK says so, and
// so does a dependency or a summary.
func (st *Stream) Acknowledged(now time.Duration, member int, n uint64) {
	g, s := &st.grants[member], st.s
	if n <= g.acked || n > st.position.Next {
		return
	}
	g.acked, s.stale = n, true
	if n == st.position.Next && s.tail.of == st {
		s.tail.overheard(now)
	}
	if sent, ok := s.congestion.lookupPacket(st.class == classBulk, n); ok {
		s.confirm(member, sent.total)
	}
}

// MaySend reports whether the windows allow another packet. Without credit,
// only those of stability and congestion count.
func (st *Stream) MaySend(needCredit bool) bool {
	s, next := st.s, st.position.Next
	s.settle()
	if next-max(st.position.Stable, st.carried) >= uint64(s.Window()) || needCredit && next >= st.limit {
		return false
	}
	allowed := s.congestion.allows(st.class)
	st.heldBack = st.heldBack || !allowed
	return allowed
}

// MayResend reports whether the congestion window allows a packet that is no more urgent than a new one.
func (st *Stream) MayResend() bool {
	st.s.settle()
	return st.s.congestion.allows(st.class)
}

// Sequenced accounts for a new packet that has been put in out.
func (st *Stream) Sequenced(now time.Duration, out *wire.Packer, bytes int) {
	s := st.s
	st.position.Next++
	s.Data(s.view.Self, bytes)
	s.tail.of = st
	s.congestion.sequenced(st.class, bytes)
	s.sent(now, out, bytes)
	if s.others.Empty() {
		s.stale = true
		return
	}
	s.tail.start(now, s.tailDelay(now))
}

func (st *Stream) settle() {
	s := st.s
	st.position.Stable, st.limit = st.position.Next, math.MaxUint64
	for i := range s.others.All() {
		g := &st.grants[i]
		limit := g.limit
		if g.credit > 0 && s.polling.quiet.Has(i) {
			// It had room when it last spoke. If it has none now, it will say so before it gets more than this.
			limit += uint64(s.Window())
		}
		st.position.Stable, st.limit = min(st.position.Stable, g.acked), min(st.limit, limit)
	}
}

// laggards returns the members that owe the stream an acknowledgement or credit.
func (st *Stream) laggards() (members wire.Set) {
	for i := range st.s.others.All() {
		if g := &st.grants[i]; g.acked < st.position.Next || g.limit <= st.position.Next {
			members.Add(i)
		}
	}
	return members
}
