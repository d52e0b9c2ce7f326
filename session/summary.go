package session

import (
	"time"

	"github.com/clique-mesh/clique/internal/timer"
	"github.com/clique-mesh/clique/internal/wire"
)

func (s *Session) keepAlive(now time.Duration, out *wire.Packer) {
	s.keepAliveAt = now + s.cfg.KeepAlive - timer.Upto(s.cfg.Rand, s.cfg.KeepAlive/16)
	s.active.age()
	s.heavy.age()
	s.congestion.age()
	wire.Hello{Incarnation: s.view.Members[s.view.Self].Incarnation, Epoch: s.view.Epoch, FailAfter: s.cfg.FailAfter}.Put(out)
	// A first sample taken behind a queue would hide that queue for good, so the path is timed while it is idle too.
	s.timeNext(s.others)
	s.recap(s.unstableOrigins().Minus(s.ackDue), out)
}

// keepAliveRides reports whether the keep-alive is near enough to join a packet that goes out anyway.
func (s *Session) keepAliveRides(now time.Duration) bool {
	return now >= s.keepAliveAt-s.cfg.KeepAlive/4
}

// timeNext makes an ACK due, from which its addressee learns the round trip, for each of some members in turn.
func (s *Session) timeNext(members wire.Set) {
	if members.Empty() {
		return
	}
	if s.timed = members.Minus(wire.Everyone(s.timed + 1)).First(); s.timed < 0 {
		s.timed = members.First()
	}
	s.ackDue.Add(s.timed)
}

// AcknowledgeAll acknowledges every stream that is not known to be stable.
func (s *Session) AcknowledgeAll(out *wire.Packer) { s.recap(s.unstableOrigins(), out) }

func (s *Session) unstableOrigins() (origins wire.Set) {
	for origin := range s.origins.All() {
		if accepted, _ := s.cfg.Inbox.Position(origin); accepted > s.inflows[origin].stable {
			origins.Add(origin)
		}
	}
	return origins
}

// recap puts a summary that acknowledges the given origins. Acknowledgements
// repeat until the sender shows that it has them, so an idle group carries none.
func (s *Session) recap(origins wire.Set, out *wire.Packer) {
	s.accepted = s.accepted[:0]
	for origin := range origins.All() {
		if len(s.accepted) > out.MaxBody()*3/4 {
			s.summarize(out)
		}
		accepted, _ := s.cfg.Inbox.Position(origin)
		s.accepted = s.accepted.Append(origin, accepted)
	}
	s.summarize(out)
}

// Summarize puts a SESSION frame if one is due.
func (s *Session) Summarize(out *wire.Packer) {
	if s.summaryDue {
		s.summarize(out)
	}
}

func (s *Session) summarize(out *wire.Packer) {
	s.settle()
	f := wire.Session{Ordinary: s.position, RoundTrip: s.roundTrip, Congested: s.congestion.met, Accepted: s.accepted}
	if s.Bulk != nil {
		f.Bulk, f.Limited = s.Bulk.position, s.heldBack
	}
	f.Put(out)
	s.summaryDue, s.congestion.met, s.heldBack, s.accepted = false, false, false, s.accepted[:0]
}

// Summary takes a member's SESSION frame.
func (s *Session) Summary(now time.Duration, member int, fresh bool, f wire.Session) {
	s.senders[member].roundTrip = f.RoundTrip
	s.inflows[member].noteStable(f.Ordinary.Stable)
	if s.Bulk != nil {
		s.inflows[s.view.Bulk(member)].noteStable(f.Bulk.Stable)
	}
	// A sender that starts behind a standing queue takes it for the length of the
	// path. All send to the same readers, so one's congestion is everybody's. But busy
	// hosts see queues that are not there, and a crowd of them would stop each other.
	if fresh && f.Congested && s.waited.level(now) < targetDelay {
		s.pressure.note(now, f.RoundTrip)
		s.congestion.shrink(s.congestion.leading, targetDelay)
	}
	if fresh && f.Limited {
		s.congestion.yieldUntil = max(s.congestion.yieldUntil, now+2*s.RoundTrip(member)+targetDelay)
	}
}
