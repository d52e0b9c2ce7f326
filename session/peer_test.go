package session

import (
	"math/rand/v2"
	"testing"
	"time"

	"github.com/clique-mesh/clique/internal/wire"
)

const (
	ms         = time.Millisecond
	packetSize = 1000
	keepAlive  = time.Second
)

// A subject is the session of member 0. A test plays the others, and its inbox.
type subject struct {
	*Session
	t   *testing.T
	now time.Duration
	out *wire.Packer

	sent   []wire.Frame // since the last look
	header wire.Header  // of its last packet

	accepted [wire.MaxMembers]uint64
	credit   int
	buffer   int
}

func view(n int) wire.View {
	v := wire.View{Version: wire.Version2, Together: wire.Everyone(n)}
	for i := range uint64(n) {
		v.Members = append(v.Members, wire.Member{Incarnation: i + 1})
	}
	return v
}

func newSubject(t *testing.T, v wire.View, budget int) *subject {
	s := &subject{t: t, now: time.Minute, credit: 1000, buffer: 512}
	s.out = wire.NewPacker(packetSize+200, new(wire.Tally), func(packet []byte, _ bool) {
		var frames []byte
		for s.header, frames, _ = wire.ParseHeader(append([]byte(nil), packet...)); len(frames) > 0; {
			var f wire.Frame
			f, frames, _ = wire.NextFrame(frames)
			s.sent = append(s.sent, f)
		}
	})
	s.out.Enter(1, 0)
	s.Session = New(s.now, Config{
		View: v, PacketSize: packetSize, Budget: budget, KeepAlive: keepAlive, RoundTrip: 5 * ms,
		Inbox: s, Rand: rand.New(rand.NewPCG(1, 1)),
	})
	s.run(0, false)
	s.sent = nil
	return s
}

func (s *subject) Position(origin int) (accepted, known uint64) {
	return s.accepted[origin], s.accepted[origin]
}
func (s *subject) Credit(_, window int) int { return min(s.credit, window) }
func (s *subject) Buffer() int              { return s.buffer }

// run lets time pass, for a member that has more to send or not.
func (s *subject) run(d time.Duration, waiting bool) {
	for end := s.now + d; ; s.now += ms {
		s.Begin(s.now, s.out)
		s.End(s.now, waiting, s.out)
		if s.out.Flush(); s.now >= end {
			return
		}
	}
}

// send sends up to n packets of a stream, as the windows allow, and returns how many.
func (s *subject) send(st *Stream, n int) (sent int) {
	for s.Begin(s.now, s.out); sent < n && st.MaySend(true); sent++ {
		s.Summarize(s.out)
		s.out.Put(wire.Frame{Kind: wire.KindData, Body: make([]byte, packetSize)})
		st.Sequenced(s.now, s.out, packetSize)
		s.out.Flush()
	}
	return sent
}

func (s *subject) fill(st *Stream) int { return s.send(st, 1_000_000) }

func (s *subject) fits(st *Stream, want int) {
	s.t.Helper()
	if got := s.fill(st); got != want {
		s.t.Fatalf("the windows let %d packets out, want %d", got, want)
	}
}

// ack is what a member would say that has all of a stream.
func (s *subject) ack(st *Stream) wire.Ack {
	return wire.Ack{Accepted: st.Next(), Credit: 1000, Flight: 512, Seen: s.header.Serial}
}

// ackedAfter has members acknowledge all that has been sent, a round trip after it was.
func (s *subject) ackedAfter(roundTrip time.Duration, members ...int) {
	s.now += roundTrip
	for _, i := range members {
		s.Ack(s.now, i, s.ack(s.Stream))
	}
}

// frames returns the bodies of one kind that were sent since the last look.
func (s *subject) frames(kind wire.Kind) (bodies [][]byte) {
	for _, f := range s.sent {
		if f.Kind == kind {
			bodies = append(bodies, f.Body)
		}
	}
	s.sent = nil
	return bodies
}

func (s *subject) probed() (sets []wire.Set) {
	for _, body := range s.frames(wire.KindProbe) {
		p, _ := wire.ParseProbe(body)
		sets = append(sets, p.Members)
	}
	return sets
}

func (s *subject) acks() (acks []wire.Ack) {
	for _, body := range s.frames(wire.KindAck) {
		a, _ := wire.ParseAck(body)
		acks = append(acks, a)
	}
	return acks
}
