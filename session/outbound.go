package session

import (
	"time"

	"github.com/clique-mesh/clique/internal/wire"
)

// A reader is another member, as a receiver of our packets.
type reader struct {
	flight int    // packets that it offers to take from us
	passed uint64 // bytes that we had sent up to the latest packet that it has seen
	timed  uint32 // the serial of the last round trip measured
	delay  delay
	waited peak // by our packets, in its socket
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
		r.timed, s.sampledAt = f.Seen, now
		s.congestion.pacer.observe(sample + s.ackDelay()/2)
		r.waited.note(now, min(f.Waited, sample))
		s.waited.note(now, min(s.senders[member].waited, sample))
		if r.delay.observe(now, sample, s.cfg.KeepAlive/2, s.allowance(now, r)); s.congestion.observe(sent.total, &r.delay, s.crowded()) {
			s.congestion.met = true
			s.pressure.note(now, sample)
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
	c := &s.congestion
	all := readings{passed: c.total, flight: wire.MaxWindow, delays: delays{since: s.sampledAt - sampleLife}}
	oldest := c.total
	for i := range s.others.All() {
		r := &s.readers[i]
		if oldest = min(oldest, r.passed); !s.polling.quiet.Has(i) {
			all.passed, all.untimed = min(all.passed, r.passed), all.untimed || r.delay.smooth == 0
			all.flight = min(all.flight, r.flight)
			all.add(&r.delay)
		}
	}
	all.leading = all.passed
	for i := range s.others.All() {
		if r := &s.readers[i]; !all.untimed && (i == s.slowest || 2*r.delay.last >= all.longest) {
			all.leading = max(all.leading, r.passed)
		}
	}
	if roundTrip := all.timeout(); roundTrip > 0 {
		s.roundTrip = roundTrip
	}
	// A relay uses the channel as another sender would, and so do the views that we cannot see.
	c.bound(len(s.readers), s.senderCount(), max(s.heavy.count, 2*(s.transmissions-1)))
	c.shared = s.heavy.count > 2
	c.update(all)
	c.forget(oldest)
}

// Repaired accounts for a repair of an origin's packet that has been put in out.
// Repairs go first, so those of bulk too must let ordinary packets follow at once.
func (s *Session) Repaired(now time.Duration, out *wire.Packer, origin, bytes int) {
	if origin >= len(s.readers) {
		s.congestion.sinceBulk = 0
	}
	s.sent(now, out, bytes)
}

// sent accounts for data, new or repaired, that has been put in out.
func (s *Session) sent(now time.Duration, out *wire.Packer, bytes int) {
	s.record(now, out, bytes)
	s.polling.waiting = false
	s.congestion.pacer.sent(now, bytes, now < s.congestion.paceAt())
	switch s.congestion.need(bytes, s.Window()) {
	case needRound:
		out.NextRound()
		s.summaryDue = true
	case needSample:
		s.sample(now, out)
	case needNothing:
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
func (s *Session) MayRepair(now time.Duration, origin int) bool {
	s.congestion.now = now
	s.settle()
	if origin >= len(s.readers) {
		return s.congestion.allows(classBulkRepair)
	}
	return s.congestion.allows(classRepair)
}

// Burst is how many packets may answer one request for repair.
func (s *Session) Burst() int {
	return max(s.congestion.packets()/2, share(s.senderCount()))
}

// Scarce reports whether a slow link, shared by several readers, limits our sending.
func (s *Session) Scarce() bool {
	s.settle()
	return s.others.Len() > 1 && s.congestion.slow(s.roundTrip)
}
