package session

import (
	"time"

	"github.com/clique-mesh/clique/internal/wire"
)

// A sender is another member, as a source of packets.
type sender struct {
	seen   uint32 // the latest serial
	seenAt time.Duration
	round  uint8

	stable    uint64 // as it has announced
	roundTrip time.Duration

	accepted, limit uint64 // in our last ACK
	probed          uint64 // it waits to hear that we have accepted this many
}

// Arrive takes a packet's header, and reports whether the packet is its sender's latest.
// An older one, be it late or replayed, proves nothing about the present.
func (s *Session) Arrive(now time.Duration, h wire.Header) (fresh bool) {
	from := &s.senders[h.Sender]
	if !wire.Later(h.Serial, from.seen) {
		return false
	}
	if from.seen != 0 { // the first packets of a view may come before it is installed
		s.loss.observe(h.Serial - from.seen - 1)
	}
	from.seen, from.seenAt = h.Serial, now
	if h.Round != from.round {
		from.round = h.Round
		s.ackDue.Add(h.Sender)
	}
	return true
}

// Seen is the latest serial heard from a member.
func (s *Session) Seen(member int) uint32 { return s.senders[member].seen }

// Summary takes a member's SESSION frame.
func (s *Session) Summary(member int, fresh bool, f wire.Session) {
	from := &s.senders[member]
	from.stable, from.roundTrip = max(from.stable, f.Stable), f.RoundTrip
	// A sender that starts behind a standing queue takes it for the length of the
	// path. All send to the same readers, so one's congestion is everybody's.
	if fresh && f.Congested {
		s.congestion.shrink(s.congestion.passed)
	}
}

// Stable is how many of an origin's packets every member has accepted.
func (s *Session) Stable(origin int) uint64 {
	if origin == s.cfg.View.Self {
		s.settle()
		return s.stable
	}
	// No sender runs further ahead than MaxWindow, whichever summaries were lost.
	_, known := s.cfg.Inbox.Position(origin)
	return max(s.senders[origin].stable, known-min(known, wire.MaxWindow))
}

// Probed takes a member's PROBE frame.
func (s *Session) Probed(member int, f wire.Probe) {
	if f.Members.Has(s.cfg.View.Self) {
		s.ackDue.Add(member)
		s.floodAcks = s.floodAcks || f.Indirect
		_, s.senders[member].probed = s.cfg.Inbox.Position(member)
	}
}

// Review acknowledges unasked if the origin may be waiting: for packets that it
// probed us about, or for credit, of which it has used half.
func (s *Session) Review(origin int) {
	if !s.others.Has(origin) {
		return
	}
	from := &s.senders[origin]
	accepted, known := s.cfg.Inbox.Position(origin)
	if from.accepted < from.probed && accepted >= from.probed {
		s.ackDue.Add(origin)
	}
	if 2*known >= from.accepted+from.limit {
		window := s.Window()
		if accepted+uint64(s.cfg.Inbox.Credit(origin, window)) > from.limit+uint64(window/8) {
			s.ackDue.Add(origin)
		}
	}
}

// ackDelay lets the ACKs for many senders share a datagram. Their number grows
// with members times senders, and in a small view they do not wait at all.
func (s *Session) ackDelay() time.Duration {
	senders := s.senderCount()
	if pairs := senders * len(s.senders); senders > 2 && pairs > 32 {
		return min(time.Duration(pairs)*50*time.Microsecond, 200*time.Millisecond)
	}
	return 0
}

// AcknowledgeAll acknowledges every stream that is not known to be stable.
func (s *Session) AcknowledgeAll(out *wire.Packer) { s.recap(s.unstable(), out) }

func (s *Session) unstable() (origins wire.Set) {
	for origin := range s.others.All() {
		if accepted, _ := s.cfg.Inbox.Position(origin); accepted > s.senders[origin].stable {
			origins.Add(origin)
		}
	}
	return origins
}

func (s *Session) acknowledge(now time.Duration, origin int, out *wire.Packer) {
	from := &s.senders[origin]
	accepted, _ := s.cfg.Inbox.Position(origin)
	credit := s.cfg.Inbox.Credit(origin, s.Window())
	from.accepted, from.limit = accepted, max(from.limit, accepted+uint64(credit))
	flight := s.cfg.Inbox.Buffer() / max(s.active.Or(s.recent).And(s.others).Len(), 1)
	wire.Ack{
		Origin: origin, Accepted: accepted, Credit: credit, Flight: min(flight, wire.MaxWindow),
		Seen: from.seen, Held: now - from.seenAt,
	}.Put(out)
}

// Loss is the share of the others' packets that has lately failed to reach this member.
func (s *Session) Loss() float64 { return float64(s.loss) / lossScale }

// A lossRate is a moving average over about 64 packets, in fixed point.
type lossRate int

const lossScale = 1 << 16

func (l *lossRate) observe(lost uint32) {
	for range min(lost, 8) { // an outage is not a lossy link
		*l += (lossScale - *l) / 64
	}
	*l -= (*l + 63) / 64
}
