package repair

import (
	"time"

	"github.com/clique-mesh/clique/internal/wire"
)

// maxSpan bounds a stream's ring: a window that is stable but waits for its turn
// in the total order, a window that is not yet stable, and slack.
const maxSpan = 4 * wire.MaxWindow

type packet struct {
	wire.Data // points into body
	body      []byte
	onAir     time.Duration // when it was last sent or heard
	serial    uint32        // of its last sending, if it is our own
	owed      bool
}

func (p *packet) frame() wire.Frame { return wire.Frame{Kind: wire.KindData, Body: p.body} }

// A stream is one origin's packets. base <= whole <= known.
type stream struct {
	ring    []*packet // by sequence number; its length is a power of two
	base    uint64    // everything below has been released
	whole   uint64    // everything below has arrived
	known   uint64    // everything below exists
	arrived uint64

	request  request
	owed     []uint64
	answerAt time.Duration
	blocks   []*block
}

func (s *stream) at(seq uint64) *packet {
	if seq-s.base >= uint64(len(s.ring)) {
		return nil
	}
	return s.ring[seq&uint64(len(s.ring)-1)]
}

// insert reports whether the packet was the first one missing.
func (s *stream) insert(p *packet) bool {
	for p.Seq-s.base >= uint64(len(s.ring)) {
		s.grow()
	}
	s.ring[p.Seq&uint64(len(s.ring)-1)] = p
	s.known = max(s.known, p.Seq+1)
	s.arrived++
	was := s.whole
	for s.at(s.whole) != nil {
		s.whole++
	}
	return s.whole > was
}

func (s *stream) grow() {
	ring := make([]*packet, max(2*len(s.ring), 8))
	for _, p := range s.ring {
		if p != nil {
			ring[p.Seq&uint64(len(ring)-1)] = p
		}
	}
	s.ring = ring
}

// pop removes the oldest packet, which must have arrived.
func (s *stream) pop() *packet {
	slot := &s.ring[s.base&uint64(len(s.ring)-1)]
	p := *slot
	*slot = nil
	s.base++
	return p
}

// horizon is the end of what is worth asking for.
func (s *stream) horizon() uint64 { return min(s.known, s.base+maxSpan) }
