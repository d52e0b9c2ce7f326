package airtime

import (
	"encoding/binary"
	"net/netip"
	"slices"
	"time"

	"github.com/clique-mesh/clique/internal/link/frame"
	"github.com/clique-mesh/clique/internal/link/pace"
)

// A train is a short datagram that starts the clock, and then full ones. A train
// of one only asks for an answer.
const trainLength = 5

// A part is the body of one train frame.
type part struct {
	timer        uint32 // the node that is to answer
	token        uint64
	index, count uint8
}

// A timing answers a train. It is shorter than any part, so it amplifies nothing.
type timing struct {
	token uint64
	gap   time.Duration // the mean time from one part to the next
}

const (
	partSize   = 4 + 8 + 1 + 1
	timingSize = 8 + 4
)

// append pads the frame to fill room, if there is any to spare.
func (p part) append(b []byte, room int) []byte {
	size := max(partSize, room-frame.Overhead)
	b = binary.BigEndian.AppendUint32(frame.Begin(b, frame.Train, size), p.timer)
	b = append(binary.BigEndian.AppendUint64(b, p.token), p.index, p.count)
	return append(b, make([]byte, size-partSize)...)
}

func parsePart(b []byte) (p part, ok bool) {
	if len(b) < partSize {
		return p, false
	}
	p = part{binary.BigEndian.Uint32(b), binary.BigEndian.Uint64(b[4:]), b[12], b[13]}
	return p, p.index < p.count
}

func (t timing) append(b []byte) []byte {
	b = binary.BigEndian.AppendUint64(frame.Begin(b, frame.Timing, timingSize), t.token)
	return binary.BigEndian.AppendUint32(b, uint32(t.gap.Microseconds()))
}

func parseTiming(b []byte) (t timing, ok bool) {
	if len(b) < timingSize {
		return t, false
	}
	return timing{binary.BigEndian.Uint64(b), time.Duration(binary.BigEndian.Uint32(b[8:])) * time.Microsecond}, true
}

const (
	maxArriving = maxNeighbours
	partWait    = 100 * time.Millisecond // after that, the rest of a train counts as lost
)

// A Stopwatch times the trains of others, and answers them.
type Stopwatch struct {
	send     func(now time.Duration, to netip.AddrPort, frames []byte)
	arriving []arrival
	answers  pace.Limit
	scratch  []byte
}

// An arrival is what has come of one train.
type arrival struct {
	from            netip.AddrPort
	token           uint64
	first, last     time.Duration
	lowest, highest uint8
	parts           uint8
	asked           bool     // we are to answer
	via             *Chooser // of the interface, if it came by multicast
}

// NewStopwatch returns a Stopwatch that answers through send, which must copy the frames.
func NewStopwatch(send func(now time.Duration, to netip.AddrPort, frames []byte)) *Stopwatch {
	return &Stopwatch{send: send, answers: pace.Limit{Every: 5 * time.Millisecond, Burst: 2 * maxNeighbours}}
}

// Handle takes the body of a train frame, and for a multicast the Chooser of its
// interface. It reports whether the body was well formed, and whether a bound refused it.
func (s *Stopwatch) Handle(now time.Duration, self uint32, from netip.AddrPort, via *Chooser, body []byte) (ok, refused bool) {
	p, ok := parsePart(body)
	if !ok || p.timer != self && (via == nil || p.count == 1) || !from.IsValid() {
		return ok, false
	}
	i := slices.IndexFunc(s.arriving, func(a arrival) bool { return a.token == p.token && a.from == from })
	if i < 0 {
		if i = len(s.arriving); i == maxArriving || !s.answers.Allow(now) {
			return true, true
		}
		s.arriving = append(s.arriving, arrival{from: from, token: p.token, first: now, lowest: p.index, asked: p.timer == self, via: via})
	}
	a := &s.arriving[i]
	a.last, a.lowest, a.highest = now, min(a.lowest, p.index), max(a.highest, p.index)
	if a.parts++; a.parts >= p.count {
		s.finish(now, a)
		s.arriving = slices.Delete(s.arriving, i, i+1)
	}
	return true, false
}

func (s *Stopwatch) finish(now time.Duration, a *arrival) {
	gap := (a.last - a.first) / time.Duration(max(a.highest-a.lowest, 1))
	if a.via != nil && a.highest > a.lowest {
		a.via.overhear(now, gap)
	}
	if a.asked {
		s.scratch = timing{a.token, gap}.append(s.scratch[:0])
		s.send(now, a.from, s.scratch)
	}
}

// Deadline is when Tick is next needed.
func (s *Stopwatch) Deadline() time.Duration {
	at := pace.Never
	for i := range s.arriving {
		at = min(at, s.arriving[i].last+partWait)
	}
	return at
}

// Tick answers the trains that have lost a part, if enough of them came.
func (s *Stopwatch) Tick(now time.Duration) {
	s.arriving = slices.DeleteFunc(s.arriving, func(a arrival) bool {
		over := now >= a.last+partWait
		if over && a.parts >= 3 {
			s.finish(now, &a)
		}
		return over
	})
}
