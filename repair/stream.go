package repair

import (
	"time"

	"github.com/clique-mesh/clique/internal/wire"
)

// maxSpan bounds a stream: a window that is stable but waits for its turn in
// the total order, a window that is not yet stable, the fragments of one message, and slack.
const maxSpan = 4*wire.MaxWindow + wire.MaxFragments

// A stream is one origin's packets. base <= delivered <= whole <= known.
type stream struct {
	diverged uint64 // of our packets, those before this get no parity

	ring      []*page // by block number; its length is a power of two
	base      uint64  // everything below has been released; it starts a block
	delivered uint64  // everything below has been handed up
	whole     uint64  // everything below has arrived
	known     uint64  // everything below exists
	arrived   uint64

	request  request
	owed     []uint64
	answerAt time.Duration
	blocks   []*block

	// Of our own: the packets carried over from the last view, and those of them that we owe.
	carried     uint64
	owedCarried []uint64
}

func (s *stream) slot(seq uint64) **page { return &s.ring[seq/blockSize&uint64(len(s.ring)-1)] }

func (s *stream) page(seq uint64) *page {
	if seq-s.base >= uint64(len(s.ring))*blockSize {
		return nil
	}
	return *s.slot(seq)
}

// at returns a packet that is held, or nil.
func (s *stream) at(seq uint64) *packet {
	if pg := s.page(seq); pg != nil && pg.packets[seq%blockSize].held() {
		return &pg.packets[seq%blockSize]
	}
	return nil
}

// body returns the two parts of a packet's DATA frame, which are empty unless it is held.
func (s *stream) body(seq uint64) (head, payload []byte) {
	if s.at(seq) == nil {
		return nil, nil
	}
	return s.page(seq).body(seq)
}

func (s *stream) addPage(seq uint64, pg *page) {
	for seq-s.base >= uint64(len(s.ring))*blockSize {
		grown := stream{ring: make([]*page, max(2*len(s.ring), 1))}
		for i := range uint64(len(s.ring)) {
			*grown.slot(s.base + i*blockSize) = *s.slot(s.base + i*blockSize)
		}
		s.ring = grown.ring
	}
	*s.slot(seq) = pg
}

// arrive notes that a packet is now held, and reports whether it was the first one missing.
func (s *stream) arrive(seq uint64) bool {
	s.known = max(s.known, seq+1)
	if s.arrived++; seq != s.whole {
		return false
	}
	for s.whole++; s.whole < s.known && s.at(s.whole) != nil; s.whole++ {
	}
	return true
}

// popPage removes the oldest block, which must have arrived.
func (s *stream) popPage() *page {
	slot := s.slot(s.base)
	pg := *slot
	*slot = nil
	s.base += blockSize
	return pg
}

// horizon is the end of what is worth asking for.
func (s *stream) horizon() uint64 { return min(s.known, s.base+maxSpan) }
