package session

import (
	"math"
	"time"

	"github.com/clique-mesh/clique/internal/timer"
	"github.com/clique-mesh/clique/internal/wire"
)

const longestPoll = 400 * time.Millisecond

// A reader is another member, as a receiver of our packets.
type reader struct {
	acked, limit uint64
	flight       int    // packets that its socket can buffer for us
	passed       uint64 // bytes that we had sent up to the latest packet that it has seen
	delay        delay
}

// Acked is how many of our packets a member has accepted.
func (s *Session) Acked(member int) uint64 { return s.readers[member].acked }

// Acknowledged notes that a member has accepted n of our packets. An ACK says
// so, and so does a dependency.
func (s *Session) Acknowledged(now time.Duration, member int, n uint64) {
	if r := &s.readers[member]; n > r.acked && n <= s.next {
		r.acked, s.stale = n, true
		if n == s.next {
			s.tail.overheard(now)
		}
	}
}

// Ack takes a member's ACK frame for our stream.
func (s *Session) Ack(now time.Duration, member int, f wire.Ack) {
	r := &s.readers[member]
	s.Acknowledged(now, member, f.Accepted)
	r.limit, r.flight, s.stale = max(r.limit, f.Accepted+uint64(f.Credit)), f.Flight, true
	sent, ok := s.congestion.lookup(f.Seen)
	if !ok || sent.total < r.passed {
		return
	}
	if sample := now - sent.at - f.Held; sent.serial == f.Seen && sample >= 0 {
		if r.delay.observe(now, sample) && s.congestion.shrink(sent.total) {
			s.congestion.met = true
		}
	}
	r.passed = sent.total
}

// settle works out what depends on the slowest reader.
func (s *Session) settle() {
	if !s.stale {
		return
	}
	s.stale = false
	s.stable, s.limit = s.next, math.MaxUint64
	passed, flight := s.congestion.total, wire.MaxWindow
	var roundTrip, queued time.Duration
	for i := range s.others.All() {
		r := &s.readers[i]
		s.stable, s.limit = min(s.stable, r.acked), min(s.limit, r.limit)
		passed, flight = min(passed, r.passed), min(flight, r.flight)
		roundTrip, queued = max(roundTrip, r.delay.timeout()), max(queued, r.delay.queued)
	}
	if roundTrip > 0 {
		s.roundTrip = roundTrip
	}
	// Each round draws an ACK from every reader, so in a large view a small window
	// would fill the channel with those.
	n, senders := len(s.readers), s.senderCount()
	s.congestion.update(passed, flight, max(n*min(n, 32)/8/senders, share(senders, minWindow)), queued)
}

// Next is how many packets this member has sequenced.
func (s *Session) Next() uint64 { return s.next }

// MaySend reports whether the windows allow another packet. Without credit,
// only those of stability and congestion count.
func (s *Session) MaySend(needCredit bool) bool {
	s.settle()
	return s.next-s.stable < uint64(s.Window()) && (!needCredit || s.next < s.limit) && s.congestion.allows()
}

// Sequenced accounts for a new packet that has been put in out.
func (s *Session) Sequenced(now time.Duration, out *wire.Packer, bytes int) {
	s.next++
	s.active.Add(s.cfg.View.Self)
	s.Sent(now, out, bytes)
	s.poll.Stop()
	if s.others.Empty() {
		s.stale = true
		return
	}
	s.tail.start(now, s.tailDelay(now))
}

// Sent accounts for data, new or repaired, that has been put in out.
func (s *Session) Sent(now time.Duration, out *wire.Packer, bytes int) {
	if s.congestion.sent(now, out.Serial(), bytes, s.Window()) {
		out.NextRound()
		s.summaryDue = true
	}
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

// probeLaggards asks for the acknowledgements that a waiting sender lacks.
func (s *Session) probeLaggards(now time.Duration, waiting bool, out *wire.Packer) {
	if !waiting {
		s.poll.Stop()
		s.congestion.idle()
		return
	}
	s.settle()
	if wait := s.roundTrip + s.ackDelay() + time.Millisecond; !s.poll.Running() {
		s.poll.Start(now+wait, wait, longestPoll)
	}
	if s.poll.Fire(now) {
		s.Poll(now, out)
	}
}

// Poll asks at once for the acknowledgements and credit that are outstanding.
func (s *Session) Poll(now time.Duration, out *wire.Packer) {
	var laggards wire.Set
	for i := range s.others.All() {
		if r := &s.readers[i]; r.acked < s.next || r.limit <= s.next || r.passed < s.congestion.total {
			laggards.Add(i)
		}
	}
	if laggards.Empty() {
		return
	}
	s.summarize(out)
	wire.Probe{Members: laggards}.Put(out)
	s.congestion.sent(now, out.Serial(), 0, s.Window())
	s.tail.at = timer.Never // the summary has announced it, and the probes repeat
}
