package repair

import (
	"time"

	"github.com/clique-mesh/clique/internal/wire"
)

// maxSpan bounds a stream: a window that is stable but waits for its turn in
// the total order, a window that is not yet stable, the fragments of one message, and slack.
const maxSpan = 4*wire.MaxWindow + wire.MaxFragments

// A page holds one block of packets in one piece of memory. Thousands of
// packets with pointers of their own would keep the garbage collector busy.
type page struct {
	bodies    []byte // in the order of arrival
	packets   [blockSize]packet
	fragments bool // its first packet to arrive was one
}

type packet struct {
	onAir      time.Duration // when it was last sent or heard
	serial     uint32        // of its last sending, if it is our own
	start, end uint16        // in the page's bodies; end is 0 until it has arrived
	owed       bool
}

// A stream is one origin's packets. base <= whole <= known.
type stream struct {
	diverged uint64 // of our packets, those before this get no parity

	ring    []*page // by block number; its length is a power of two
	base    uint64  // everything below has been released; it starts a block
	whole   uint64  // everything below has arrived
	known   uint64  // everything below exists
	arrived uint64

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
	if pg := s.page(seq); pg != nil && pg.packets[seq%blockSize].end > 0 {
		return &pg.packets[seq%blockSize]
	}
	return nil
}

// body returns the DATA frame of a packet that is held, or nil.
func (s *stream) body(seq uint64) []byte {
	if p := s.at(seq); p != nil {
		return s.page(seq).bodies[p.start:p.end:p.end]
	}
	return nil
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

// insert takes the packet whose body ends the page, and reports whether it was the first one missing.
func (s *stream) insert(now time.Duration, seq uint64, size int) bool {
	pg := s.page(seq)
	pg.packets[seq%blockSize] = packet{onAir: now, start: uint16(len(pg.bodies) - size), end: uint16(len(pg.bodies))}
	s.known = max(s.known, seq+1)
	s.arrived++
	was := s.whole
	for s.at(s.whole) != nil {
		s.whole++
	}
	return s.whole > was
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
