// Package session tells the members of a view how they stand with each other:
// summaries and keep-alives, acknowledgements and credit, stability, round
// trips, and from those how much may be sent.
//
// It is pure, and a part of package clique rather than an API of its own.
package session

import (
	"math/rand/v2"
	"time"

	"github.com/clique-mesh/clique/internal/timer"
	"github.com/clique-mesh/clique/internal/wire"
)

// Config connects a Session to one view.
type Config struct {
	View       wire.View
	PacketSize int
	Budget     int // packets that the senders may keep unstable between them
	KeepAlive  time.Duration
	FailAfter  time.Duration // for keep-alives to announce, or 0
	RoundTrip  time.Duration // a guess, until one is measured
	Inbox      Inbox
	Rand       *rand.Rand
}

// Inbox is what a Session needs to know of the packets that have come in.
type Inbox interface {
	// Position returns how many of an origin's packets are accepted and how many are known to exist.
	Position(origin int) (accepted, known uint64)
	// Credit is how many more of them there is room for, out of a window.
	Credit(origin, window int) int
	// Buffer is how many packets the socket can hold.
	Buffer() int
}

// A Session is one member's standing in one view.
type Session struct {
	cfg     Config
	others  wire.Set // those whose acknowledgements count
	senders []sender // how we stand with each member's stream
	readers []reader // how each member stands with ours

	ackDue         wire.Set
	ackAt          time.Duration
	floodAcks      bool
	active, recent wire.Set // who has sent data in this keep-alive period, and in the last
	loss           lossRate

	next, stable, limit uint64 // our packets: sequenced, acknowledged by all, allowed by all
	stale               bool   // stable, limit and the flight need working out again
	congestion          congestion
	roundTrip           time.Duration

	frozen      bool
	summaryDue  bool
	accepted    wire.Vector // for the next summary
	timed       int         // the origin that a keep-alive has sent an ACK to last
	keepAliveAt time.Duration
	tail        tail
	poll        timer.Retry
}

// New returns the session of a view that begins now.
func New(now time.Duration, cfg Config) *Session {
	n := len(cfg.View.Members)
	s := &Session{
		cfg:         cfg,
		others:      wire.Everyone(n).Minus(wire.Only(cfg.View.Self)),
		senders:     make([]sender, n),
		readers:     make([]reader, n),
		stale:       true,
		congestion:  newCongestion(cfg.PacketSize, n),
		timed:       cfg.View.Self,
		roundTrip:   cfg.RoundTrip,
		keepAliveAt: now,
		ackAt:       timer.Never,
		tail:        tail{at: timer.Never},
	}
	for i := range n {
		s.readers[i].flight = initialWindow
		if !cfg.View.Full.Has(i) {
			s.readers[i].limit = initialCredit(cfg)
		}
		if !cfg.View.Full.Has(cfg.View.Self) {
			s.senders[i].limit = initialCredit(cfg)
		}
	}
	return s
}

// initialCredit is what every member may send before it has heard from the others.
func initialCredit(cfg Config) uint64 {
	return uint64(max(min(cfg.Budget/len(cfg.View.Members), 64), 1))
}

// Window is how many unstable packets a sender may have. Those who send share the budget.
func (s *Session) Window() int {
	return min(max(s.cfg.Budget/max(s.senderCount(), 2), 1), wire.MaxWindow)
}

func (s *Session) senderCount() int { return max(s.active.Or(s.recent).Len(), 1) }

// Active notes that a member is sending data.
func (s *Session) Active(member int) { s.active.Add(member) }

// Excuse stops waiting for members that have quit the view.
func (s *Session) Excuse(quit wire.Set) {
	if !s.others.And(quit).Empty() {
		s.others, s.stale = s.others.Minus(quit), true
	}
}

// RoundTrip is how long an exchange with a member may take, as that member
// measures it to its slowest reader. It is bounded, for that one may be faulty.
func (s *Session) RoundTrip(member int) time.Duration {
	d := s.senders[member].roundTrip
	if d == 0 {
		s.settle()
		d = s.roundTrip
	}
	if s.frozen { // the view is ending, most likely without that one
		return min(d, s.cfg.KeepAlive/4)
	}
	return min(d, s.cfg.KeepAlive)
}

// Freeze notes that the view is ending.
func (s *Session) Freeze() { s.frozen = true }

// Thaw notes that it goes on after all.
func (s *Session) Thaw() { s.frozen = false }

// Begin puts the frames that are due before any data, which fills the rest of
// the packet. It returns the origins that it acknowledged, and whether this was a keep-alive.
func (s *Session) Begin(now time.Duration, out *wire.Packer) (acked wire.Set, keepAlive bool) {
	if keepAlive = now >= s.keepAliveAt; keepAlive {
		s.keepAlive(now, out)
	}
	if now >= s.tail.at {
		s.announceTail(now, out)
	}
	s.Summarize(out)
	if !s.ackDue.Empty() && s.ackAt == timer.Never {
		s.ackAt = now + s.ackDelay()
	}
	if now < s.ackAt && !keepAlive && !s.floodAcks {
		return acked, keepAlive
	}
	acked, s.ackDue, s.ackAt = s.ackDue, wire.Set{}, timer.Never
	for origin := range acked.All() {
		s.acknowledge(now, origin, out)
	}
	if !acked.Empty() {
		s.congestion.sent(now, out.Serial(), 0, 0) // any packet may be the one that an ACK times
	}
	if s.floodAcks {
		out.Flood()
		s.floodAcks = false
	}
	return acked, keepAlive
}

// End finishes after the data. waiting says that the member has more to send or
// wants its packets acknowledged soon. It returns the next deadline.
func (s *Session) End(now time.Duration, waiting bool, out *wire.Packer) time.Duration {
	s.probeLaggards(now, waiting, out)
	if out.Open() && now >= s.keepAliveAt-s.cfg.KeepAlive/4 {
		s.keepAliveAt = now // let it ride
	}
	return min(s.keepAliveAt, s.ackAt, s.tail.at, s.poll.Deadline())
}

func (s *Session) keepAlive(now time.Duration, out *wire.Packer) {
	s.keepAliveAt = now + s.cfg.KeepAlive - timer.Upto(s.cfg.Rand, s.cfg.KeepAlive/16)
	s.recent, s.active = s.active, wire.Set{}
	wire.Hello{Incarnation: s.cfg.View.Members[s.cfg.View.Self].Incarnation, Epoch: s.cfg.View.Epoch, FailAfter: s.cfg.FailAfter}.Put(out)
	// One full ACK, for each member in turn, times the path while it is idle.
	// A first sample taken behind a queue would hide that queue for good.
	if !s.others.Empty() {
		if s.timed = s.others.Minus(wire.Everyone(s.timed + 1)).First(); s.timed < 0 {
			s.timed = s.others.First()
		}
		s.ackDue.Add(s.timed)
	}
	s.recap(s.unstable().Minus(s.ackDue), out)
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
	wire.Session{Next: s.next, Stable: s.stable, RoundTrip: s.roundTrip, Congested: s.congestion.met, Accepted: s.accepted}.Put(out)
	s.summaryDue, s.congestion.met, s.accepted = false, false, s.accepted[:0]
}
