// Package stack joins the layers into one member: datagrams, messages and time
// go in; datagrams, events and the next deadline come out. Package clique drives
// it with sockets and a clock, and the simulator with neither.
//
// It is pure. Times count from the member's start.
package stack

import (
	"cmp"
	"log/slog"
	"math/rand/v2"
	"time"

	"github.com/clique-mesh/clique/idgen"
	"github.com/clique-mesh/clique/internal/link"
	"github.com/clique-mesh/clique/internal/mark"
	"github.com/clique-mesh/clique/internal/timer"
	"github.com/clique-mesh/clique/internal/wire"
	"github.com/clique-mesh/clique/membership"
	"github.com/clique-mesh/clique/transport"
)

// Defaults.
const (
	FailAfter  = 3500 * time.Millisecond
	StallAfter = 10 * time.Second
	Budget     = 8192 // packets
)

// Config describes one member. Every field but Key, Memory, WireID and Version is needed.
type Config struct {
	Room, Name string
	Key        []byte
	Secret     [32]byte // the source of all that is random
	FailAfter  time.Duration
	StallAfter time.Duration
	Budget     int
	Memory     int          // bytes that large messages may take
	WireID     uint32       // the first to try
	Version    wire.Version // the latest to speak, so that the simulator can play an earlier release
	Logger     *slog.Logger
}

// A Stack is one member. After Attach, Receive, Send or any other input, call Tick.
type Stack struct {
	*transport.Transport // for Send, Events and what else concerns only messages

	self    wire.Member
	log     *slog.Logger
	clock   clock
	link    *link.Link
	out     *wire.Packer
	chunks  wire.Chunks
	ids     *idgen.Registry
	members *membership.Membership

	wireID  uint32
	wireIDs [wire.MaxMembers]uint32 // by index, as last heard; a wrong one costs only repairs
	listing int
	leaving bool
	unheard bool // we have said that a stranger does not hear us

	sent, received wire.Tally
	drops          [dropReasons]uint64
	marks          mark.Counts
}

// New returns a member at time 0. Its first event is ready.
func New(cfg Config) *Stack {
	cfg.Version = cmp.Or(cfg.Version, wire.Latest)
	var announced time.Duration
	if cfg.Version > wire.Version1 {
		announced = cfg.FailAfter
	}
	source := rand.NewChaCha8(cfg.Secret)
	random := rand.New(source)
	s := &Stack{self: wire.Member{Incarnation: max(random.Uint64(), 1), Name: cfg.Name}, log: cfg.Logger}
	linkConfig := link.Config{Room: cfg.Room, Key: cfg.Key, FailAfter: cfg.FailAfter, Rand: random, Logger: cfg.Logger}
	_, _ = source.Read(linkConfig.Secret[:]) // cannot fail
	s.link = link.New(linkConfig)
	s.out = wire.NewPacker(s.link.MaxPacket(), &s.sent, func(packet []byte, flood bool) {
		s.link.Send(s.clock.now, packet, flood)
	})
	s.out.EmitAbridged = func(packet, abridged []byte, addressee int) bool {
		return s.link.SendAbridged(s.clock.now, packet, abridged, s.wireIDs[addressee])
	}
	s.ids = idgen.New(idgen.Config{Self: s.self, First: cfg.WireID, Rand: random, Out: s.out})
	s.Transport = transport.New(transport.Config{
		Budget: cfg.Budget, Memory: cfg.Memory, KeepAlive: min(cfg.FailAfter*5/16, 5*time.Second), StallAfter: cfg.StallAfter,
		FailAfter: announced, Rand: random, Out: s.out, Marks: &s.marks,
	})
	s.members = membership.New(membership.Config{
		Self: s.self, Version: cfg.Version, FailAfter: cfg.FailAfter, Transport: s.Transport,
		Rand: random, Out: s.out, Logger: cfg.Logger, Marks: &s.marks,
	})
	return s
}

// Self is this member.
func (s *Stack) Self() wire.Member { return s.self }

// View is the view installed last.
func (s *Stack) View() *wire.View { return s.members.View() }

// Discovered reports whether the member has looked for others and merged with those that it heard.
func (s *Stack) Discovered() bool { return s.members.Discovered() }

// Attach takes the carrier's present state.
func (s *Stack) Attach(now time.Duration, a link.Attachment) {
	s.link.Attach(s.advance(now), a)
	s.SetBuffer(a.ReceiveBuffer)
}

// Consumed says that the application has read something, and has finished this many events in all.
func (s *Stack) Consumed(now time.Duration, events uint64) {
	s.Transport.Consumed(s.advance(now), events)
}

// StalledFor is how long the application has held a sender up without reading.
func (s *Stack) StalledFor(now time.Duration) (d time.Duration, stalled bool) {
	since := s.Stalled()
	return max(s.advance(now)-since, 0), since != timer.Never
}

// Leave starts leaving: all that was accepted goes out and is acknowledged, then BYE.
func (s *Stack) Leave() {
	s.leaving = true
	s.Drain()
	s.members.Withdraw()
}

// Abandon says BYE without waiting for acknowledgements.
func (s *Stack) Abandon(now time.Duration) { s.members.Leave(s.advance(now)) }

// Left reports whether the member has said its last BYE.
func (s *Stack) Left() bool { return s.members.Left() }

// Tick does all that is due. It returns the datagrams to write, which stay valid
// until the second next call, and the time by which it must be called again.
func (s *Stack) Tick(now time.Duration) (out []link.Datagram, deadline time.Duration) {
	now = s.advance(now)
	// A second pass lets what the first made due ride in the same packet.
	if deadline = s.tickLayers(now); deadline <= now {
		deadline = s.tickLayers(now)
	}
	s.members.Ride(now)
	s.out.Flush()
	s.link.Tick(now)
	return s.link.Drain(), s.clock.expect(min(deadline, s.link.Deadline()))
}

func (s *Stack) tickLayers(now time.Duration) time.Duration {
	if s.members.Leaving() {
		return s.members.Tick(now)
	}
	transmissions := s.link.Transmissions()
	s.SetTransmissions(transmissions)
	s.members.SetTransmissions(transmissions)
	deadline := s.ids.Tick(now)
	if id := s.ids.ID(); id != s.wireID {
		s.adoptID(now, id)
	}
	deadline = min(deadline, s.members.Tick(now), s.Transport.Tick(now))
	if s.Overflowed() {
		s.log.Warn("a message is too large for this machine's memory, so this member misses it", "max_bytes", s.Largest())
	}
	if s.leaving && !s.members.Changing() && s.Drained() {
		s.members.Leave(now)
		return now
	}
	s.list()
	return deadline
}

func (s *Stack) adoptID(now time.Duration, id uint32) {
	if s.wireID == 0 {
		s.members.Start(now)
	} else {
		s.marks.Hit(mark.IDCollision)
		s.log.Info("another member has our wire id; both draw new ones")
	}
	s.wireID = id
	s.link.SetID(id)
}

// list tells the link what to answer to a survey of rooms.
func (s *Stack) list() {
	if size := len(s.View().Members); size != s.listing {
		s.listing = size
		s.link.SetListing(size)
	}
}
