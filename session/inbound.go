package session

import (
	"time"

	"github.com/clique-mesh/clique/internal/timer"
	"github.com/clique-mesh/clique/internal/wire"
)

// drainTime is enough to read all that a socket holds.
const drainTime = 20 * time.Millisecond

// A sender is another member, as a source of packets.
type sender struct {
	seen      uint32 // the latest serial
	seenAt    time.Duration
	waited    time.Duration // by that packet, in our socket
	round     uint8
	roundTrip time.Duration
}

// An inflow is how we stand with one of its streams.
type inflow struct {
	stable          uint64 // as it has announced
	accepted, limit uint64 // in our last ACK
	probed          uint64 // it waits to hear that we have accepted this many
}

func (in *inflow) noteStable(n uint64) { in.stable = max(in.stable, n) }

// Arrive takes a packet's header, and reports whether the packet is its sender's latest.
// An older one, be it late or replayed, proves nothing about the present.
func (s *Session) Arrive(now time.Duration, h wire.Header, waited time.Duration) (fresh bool) {
	from := &s.senders[h.Sender]
	if !wire.Later(h.Serial, from.seen) {
		return false
	}
	if from.seen != 0 { // the first packets of a view may come before it is installed
		s.loss.observe(h.Serial - from.seen - 1)
	}
	if now-s.heardAt > s.cfg.KeepAlive {
		s.hearingSince = now
	}
	from.seen, from.seenAt, from.waited, s.heardAt = h.Serial, now, waited, now
	if h.Round != from.round {
		from.round = h.Round
		s.roundDue.Add(h.Sender)
	}
	return true
}

// Continue notes that so many packets have followed a fresh one without a gap.
func (s *Session) Continue(h wire.Header, packets int) {
	s.senders[h.Sender].seen = h.Serial + uint32(packets)
	for ; packets > 0 && s.loss > 0; packets-- {
		s.loss.observe(0)
	}
}

// Seen is the latest serial heard from a member.
func (s *Session) Seen(member int) uint32 { return s.senders[member].seen }

// Silent reports whether a member has quit, or has let its keep-alive pass while we heard others.
func (s *Session) Silent(now time.Duration, member int) bool {
	return !s.others.Has(member) || now-max(s.senders[member].seenAt, s.hearingSince) > s.cfg.KeepAlive
}

// Stable is how many of an origin's packets every member has accepted.
func (s *Session) Stable(origin int) uint64 {
	if own := s.Own(origin); own != nil {
		s.settle()
		return own.position.Stable
	}
	// Whichever summaries were lost, no sender runs further ahead than MaxWindow,
	// once it is past what it may have carried over from the last view.
	stable := s.inflows[origin].stable
	if _, known := s.cfg.Inbox.Position(origin); known > wire.MaxFragments+wire.MaxWindow {
		return max(stable, known-wire.MaxWindow)
	}
	return stable
}

// Probed takes a member's PROBE frame.
func (s *Session) Probed(member int, f wire.Probe) {
	for _, own := range s.streams {
		if f.Members.Has(own.origin) {
			origin := own.originOf(member)
			s.ackDue.Add(origin)
			s.floodAcks = s.floodAcks || f.Indirect
			_, s.inflows[origin].probed = s.cfg.Inbox.Position(origin)
		}
	}
}

// Review acknowledges unasked if the origin may be waiting: for packets that it
// probed us about, or for credit, of which it has used half.
func (s *Session) Review(origin int) {
	if !s.origins.Has(origin) {
		return
	}
	from := &s.inflows[origin]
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

// acknowledgeDue puts the ACKs that are due, and returns their origins.
func (s *Session) acknowledgeDue(now time.Duration, out *wire.Packer) wire.Set {
	due := s.ackDue.Or(s.inUse(s.roundDue))
	s.ackDue, s.roundDue, s.ackAt = wire.Set{}, wire.Set{}, timer.Never
	for origin := range due.All() {
		s.acknowledge(now, origin, out)
	}
	if !due.Empty() {
		s.record(now, out, 0) // any packet may be the one that an ACK times
	}
	if s.floodAcks {
		out.Flood()
		s.floodAcks = false
	}
	return due
}

// inUse returns the origins that answer some members' rounds: those that have unstable packets, and one for each at least.
func (s *Session) inUse(members wire.Set) wire.Set {
	if s.Bulk == nil {
		return members
	}
	unstable := func(origin int) bool {
		_, known := s.cfg.Inbox.Position(origin)
		return known > s.inflows[origin].stable
	}
	origins := members
	for i := range members.All() {
		if bulk := s.view.Bulk(i); unstable(bulk) {
			if origins.Add(bulk); !unstable(i) {
				origins.Remove(i)
			}
		}
	}
	return origins
}

// Paused says that this member has not run for a while.
func (s *Session) Paused(now time.Duration) { s.drainedAt = now + drainTime }

// held is how long we have had a member's latest packet. One that waited in the socket through
// a pause must time nothing, or everybody would take the pause for the round trip, and repair at that pace.
func (s *Session) held(now time.Duration, from *sender) time.Duration {
	if from.seenAt < s.drainedAt {
		return wire.MaxDuration
	}
	return now - from.seenAt
}

func (s *Session) acknowledge(now time.Duration, origin int, out *wire.Packer) {
	from, in := &s.senders[s.view.Sender(origin)], &s.inflows[origin]
	accepted, _ := s.cfg.Inbox.Position(origin)
	window := s.Window()
	credit := s.cfg.Inbox.Credit(origin, window)
	in.accepted, in.limit = accepted, max(in.limit, accepted+uint64(credit))
	wire.Ack{
		Origin: origin, Accepted: accepted, Credit: credit, Flight: s.flight(origin, window-credit),
		Seen: from.seen, Held: s.held(now, from), Waited: from.waited,
	}.Put(out)
}
