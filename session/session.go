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
	*Stream         // of our ordinary messages
	Bulk    *Stream // nil if the view has no bulk streams

	cfg     Config
	view    *wire.View
	others  wire.Set // members whose acknowledgements count
	origins wire.Set // theirs

	// Coming in.
	senders       []sender      // by member
	inflows       []inflow      // by origin
	heardAt       time.Duration // anybody, last
	drainedAt     time.Duration // the socket was, after the last pause
	hearingSince  time.Duration // without a break
	roundDue      wire.Set      // members that have begun a new round
	ackDue        wire.Set      // origins
	ackAt         time.Duration
	floodAcks     bool
	active        lately // who has sent data
	heavy         lately // who has sent full packets
	pressure      peak   // of the round trips of senders that meet a queue
	waited        peak   // by ACKs, in our socket
	transmissions int
	loss          lossRate

	// Going out.
	streams    []*Stream
	readers    []reader // by member
	stale      bool     // what depends on the slowest reader needs working out again
	congestion congestion
	roundTrip  time.Duration
	slowest    int           // the reader that the last sample took for it
	sampledAt  time.Duration // the last round trip
	polling    polling
	tail       tail

	frozen      bool
	summaryDue  bool
	accepted    wire.Vector // for the next summary
	timed       int         // the member that got the last ACK that was sent only to time the path
	keepAliveAt time.Duration
}

// New returns the session of a view that begins now.
func New(now time.Duration, cfg Config) *Session {
	n, self := len(cfg.View.Members), cfg.View.Self
	s := &Session{
		cfg:           cfg,
		others:        wire.Everyone(n).Minus(wire.Only(self)),
		senders:       make([]sender, n),
		inflows:       make([]inflow, cfg.View.Origins()),
		readers:       make([]reader, n),
		stale:         true,
		slowest:       -1,
		transmissions: 1,
		congestion:    newCongestion(cfg.PacketSize, n),
		timed:         self,
		roundTrip:     cfg.RoundTrip,
		keepAliveAt:   now,
		heardAt:       now,
		ackAt:         timer.Never,
	}
	s.view = &s.cfg.View
	s.origins = s.view.OriginsOf(s.others)
	if s.Stream = s.addStream(self, classOrdinary); s.view.HasBulk() {
		s.Bulk = s.addStream(s.view.Bulk(self), classBulk)
	}
	s.tail = tail{of: s.Stream, at: timer.Never}
	for i := range n {
		s.senders[i].seenAt, s.readers[i].flight = now, initialWindow
	}
	for origin := range s.inflows {
		s.inflows[origin].limit = s.initialCredit(self)
	}
	return s
}

// Inherit takes over what the previous view's session has learned of the network.
func (s *Session) Inherit(old *Session) {
	old.settle()
	s.drainedAt = old.drainedAt
	s.roundTrip, s.loss, s.tail.lossyUntil = old.RoundTrip(old.view.Self), old.loss, old.tail.lossyUntil
	s.SetTransmissions(old.transmissions)
	s.sampledAt, s.pressure, s.waited = old.sampledAt, old.pressure, old.waited
	s.stale = true
	s.congestion.inherit(&old.congestion)
	for i := range s.view.Together.All() {
		was := old.view.Index(s.view.Members[i].Incarnation)
		s.readers[i].delay, s.readers[i].flight = old.readers[was].delay, old.readers[was].flight
		s.readers[i].waited = old.readers[was].waited
		s.active.inherit(i, &old.active, was)
		s.heavy.inherit(i, &old.heavy, was)
	}
}

// initialCredit is what every member may send before it has heard from a reader.
// It is the whole share, since that reader may have fallen silent just as the view began.
func (s *Session) initialCredit(reader int) uint64 {
	if s.view.Full.Has(reader) {
		return 0
	}
	credit := min(s.cfg.Budget/s.view.Origins(), wire.MaxWindow)
	if s.view.Version == wire.Version1 {
		credit = min(credit, 64)
	}
	return uint64(max(credit, 1))
}

// Window is how many unstable packets a stream may have. Those who send share the budget.
func (s *Session) Window() int {
	return min(max(s.cfg.Budget/max(s.senderCount(), 2), 1), wire.MaxWindow)
}

func (s *Session) senderCount() int { return max(s.active.count, 1) }

// Active notes that a member is sending data.
func (s *Session) Active(member int) { s.active.add(member) }

// Data notes that a member has sequenced a packet of so many bytes.
func (s *Session) Data(member, bytes int) {
	if s.Active(member); bytes > s.cfg.PacketSize/2 {
		s.heavy.add(member)
	}
}

// Excuse stops waiting for members that have quit the view.
func (s *Session) Excuse(quit wire.Set) {
	if !s.others.And(quit).Empty() {
		s.others, s.stale = s.others.Minus(quit), true
		s.origins = s.view.OriginsOf(s.others)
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
	s.congestion.now = now
	s.passOverQuiet(now)
	if keepAlive = now >= s.keepAliveAt; keepAlive {
		s.keepAlive(now, out)
	}
	if now >= s.tail.at {
		s.announceTail(now, out)
	}
	s.Summarize(out)
	if s.ackAt == timer.Never && !s.ackDue.Or(s.roundDue).Empty() {
		s.ackAt = now + s.ackDelay()
	}
	if now >= s.ackAt || keepAlive || s.floodAcks {
		acked = s.acknowledgeDue(now, out)
	}
	return acked, keepAlive
}

// End finishes after the data. waiting says that the member has more to send or
// wants its packets acknowledged soon. It returns the next deadline.
func (s *Session) End(now time.Duration, waiting bool, out *wire.Packer) time.Duration {
	polling := s.pollLaggards(now, waiting, out)
	if out.Open() && s.keepAliveRides(now) {
		s.keepAliveAt = now
	}
	return min(s.keepAliveAt, s.ackAt, s.tail.at, polling)
}
