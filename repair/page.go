package repair

import (
	"time"

	"github.com/clique-mesh/clique/internal/wire"
)

// pageSize fits the payloads of a block of full packets.
const pageSize = 40 << 10

// A page holds one block of packets. Thousands of packets with pointers of their own
// would keep the garbage collector busy. Payloads lie apart from the heads of their
// frames, so those that arrive in sequence make a run without being moved.
type page struct {
	heads, payloads []byte // in the order of arrival
	packets         [blockSize]packet
	sizes           [blockSize]uint16 // of their payloads
	fragments       bool              // its first packet to arrive was one
}

type packet struct {
	onAir         time.Duration // when it was last sent or heard
	serial        uint32        // of its last sending, if it is our own
	head, headEnd uint16        // in the page's heads
	payload       uint16        // and in its payloads
	flags         uint8
	plain         bool
	owed          bool
}

func (p *packet) held() bool { return p.headEnd > 0 }

// add keeps a copy of a packet.
func (pg *page) add(now time.Duration, d *wire.Data, head []byte) {
	if need := len(pg.payloads) + len(d.Payload); need > cap(pg.payloads) {
		pg.payloads = append(make([]byte, 0, max(min(4*need, pageSize), need)), pg.payloads...)
	}
	p := &pg.packets[d.Seq%blockSize]
	p.onAir, p.flags, p.plain = now, d.Flags(), d.Plain()
	p.head, p.headEnd = uint16(len(pg.heads)), uint16(len(pg.heads)+len(head))
	p.payload, pg.sizes[d.Seq%blockSize] = uint16(len(pg.payloads)), uint16(len(d.Payload))
	pg.heads = append(pg.heads, head...)
	pg.payloads = append(pg.payloads, d.Payload...)
}

func (pg *page) body(seq uint64) (head, payload []byte) {
	p := &pg.packets[seq%blockSize]
	return pg.heads[p.head:p.headEnd], pg.payloads[p.payload:][:pg.sizes[seq%blockSize]]
}

// run returns the longest run that starts with a packet that is held.
func (pg *page) run(seq uint64) (head, payloads []byte, sizes []uint16) {
	from := seq % blockSize
	first := &pg.packets[from]
	to, end := from+1, first.payload+pg.sizes[from]
	for ; to < blockSize; to++ {
		if p := &pg.packets[to]; !p.plain || p.flags != first.flags || p.payload != end {
			break
		}
		end += pg.sizes[to]
	}
	return pg.heads[first.head:first.headEnd], pg.payloads[first.payload:end], pg.sizes[from:to]
}
