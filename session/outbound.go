package session

import (
	"time"

	"github.com/clique-mesh/clique/internal/wire"
)

// A reader is another member, as a receiver of our packets.
type reader struct {
	flight int    // packets that its socket can buffer for us
	passed uint64 // bytes that we had sent up to the latest packet that it has seen
	timed  uint32 // the serial of the last round trip measured
	delay  delay
}

// Ack takes a member's ACK frame for one of our streams.
func (st *Stream) Ack(now time.Duration, member int, f wire.Ack) {
	s, g := st.s, &st.grants[member]
	st.Acknowledged(now, member, f.Accepted)
	g.credit = uint64(f.Credit)
	g.limit = max(g.limit, max(f.Accepted, st.carried)+g.credit)

	r := &s.readers[member]
	r.flight, s.stale = f.Flight, true
	sent, ok := s.congestion.lookup(f.Seen)
	if !ok || !wire.Later(f.Seen, r.timed) {
		return
	}
	if sample := now - sent.at - f.Held; sent.serial == f.Seen && sample >= 0 {
		r.timed = f.Seen
		if r.delay.observe(now, sample) && s.congestion.shrink(sent.total) {
			s.congestion.met = true
		}
	}
	s.confirm(member, sent.total)
}

// Requested takes a member's request for repair.
func (s *Session) Requested(now time.Duration, member int, f wire.RepairRequest) {
	s.Lossy(now)
	if s.Own(f.Origin) == nil {
		return
	}
	if sent, ok := s.congestion.lookup(f.Seen); ok {
		s.confirm(member, sent.total)
	}
}

// confirm notes that the first so many bytes that we sent have reached or missed a member.
func (s *Session) confirm(member int, total uint64) {
	if r := &s.readers[member]; total > r.passed {
		r.passed, s.stale = total, true
		s.polling.quiet.Remove(member)
	}
}

// settle works out what depends on the slowest reader.
func (s *Session) settle() {
	if !s.stale {
		return
	}
	s.stale = false
	if s.others.Minus(s.polling.quiet).Empty() {
		s.polling.quiet = wire.Set{} // somebody must set the pace
	}
	for _, st := range s.streams {
		st.settle()
	}
	passed, oldest, flight := s.congestion.total, s.congestion.total, wire.MaxWindow
	var roundTrip, queued time.Duration
	for i := range s.others.All() {
		r := &s.readers[i]
		if oldest = min(oldest, r.passed); !s.polling.quiet.Has(i) {
			passed, flight = min(passed, r.passed), min(flight, r.flight)
			roundTrip, queued = max(roundTrip, r.delay.timeout()), max(queued, r.delay.queued)
		}
	}
	if roundTrip > 0 {
		s.roundTrip = roundTrip
	}
	// Each round draws an ACK from every reader, so in a large view a small window
	// would fill the channel with those.
	n, senders := len(s.readers), s.senderCount()
	s.congestion.update(passed, flight, max(n*min(n, 32)/8/senders, share(senders, minWindow)), queued)
	s.congestion.forget(oldest)
}

// Sent accounts for data, new or repaired, that has been put in out.
func (s *Session) Sent(now time.Duration, out *wire.Packer, bytes int) {
	s.record(now, out, bytes)
	s.polling.retry.Stop()
	if s.congestion.endsRound(bytes, s.Window()) {
		out.NextRound()
		s.summaryDue = true
	}
}

func (s *Session) record(now time.Duration, out *wire.Packer, bytes int) {
	sent := sending{serial: out.Serial(), at: now, ordinary: s.position.Next}
	if s.Bulk != nil {
		sent.bulk = s.Bulk.position.Next
	}
	s.congestion.record(sent, bytes)
}

// MayRepair reports whether the congestion window allows a repair of an origin's stream.
func (s *Session) MayRepair(origin int) bool {
	s.settle()
	if origin >= len(s.readers) {
		return s.congestion.allows(classBulk)
	}
	return s.congestion.allows(classRepair)
}

// Burst is how many packets may answer one request for repair.
func (s *Session) Burst() int {
	return max(s.congestion.packets()/2, share(s.senderCount(), initialWindow))
}

// Scarce reports whether a slow link, shared by several readers, limits our sending.
func (s *Session) Scarce() bool {
	s.settle()
	return s.others.Len() > 1 && s.congestion.slow(s.roundTrip)
}
