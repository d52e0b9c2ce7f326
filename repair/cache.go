// Package repair keeps a view's packets until they are stable, asks for those
// that are missing, and answers the requests of others.
//
// It is pure, and a part of package clique rather than an API of its own.
package repair

import (
	"math/rand/v2"
	"time"

	"github.com/clique-mesh/clique/internal/mark"
	"github.com/clique-mesh/clique/internal/timer"
	"github.com/clique-mesh/clique/internal/wire"
)

// reserve is in packets, and far above what senders that keep to their windows can need.
const reserve = 8 * wire.MaxWindow

// pageSize fits a block of full packets.
const pageSize = 40 << 10

// Config connects a Cache to one view.
type Config struct {
	Members, Self int
	// Budget is how many packets the senders keep unstable between them. The cache
	// has room for twice as many, and a reserve.
	Budget int
	Path   Path
	Rand   *rand.Rand
	Counts *Counts
	Marks  *mark.Counts
	// Arrived is called for each packet that is new.
	Arrived func(origin int)
}

// Path is what repair needs to know of the network.
type Path interface {
	// RoundTrip is how long an exchange with the member may take.
	RoundTrip(member int) time.Duration
	// Seen is the latest serial heard from the member.
	Seen(member int) uint32
	// Burst is how many packets may answer one request.
	Burst() int
	// Scarce reports whether this member's sending is limited by a slow link.
	Scarce() bool
	// Sent accounts for a repair that has been put in the open packet.
	Sent(now time.Duration, out *wire.Packer, bytes int)
}

// Counts adds up over views.
type Counts struct {
	Asked, Answered, Suppressed uint64
	Duplicates, Refused         uint64 // packets that were not stored
}

// A Cache holds the packets of one view.
type Cache struct {
	cfg      Config
	streams  []stream
	size     int     // packets that the pages in use have room for
	free     []*page // for reuse
	parsed   wire.Data
	gapped   wire.Set // origins with missing packets
	indebted wire.Set // origins whose packets we owe
	fetching bool
	earliest time.Duration
	ranges   wire.Ranges // scratch space
	coder    coder
}

// New returns the cache of a view that has just begun.
func New(cfg Config) *Cache {
	return &Cache{cfg: cfg, streams: make([]stream, cfg.Members), earliest: timer.Never, parsed: wire.Data{Origin: -1}}
}

// Packet returns a packet that is held, or nil. It is valid until the next call.
func (c *Cache) Packet(origin int, seq uint64) *wire.Data {
	body := c.streams[origin].body(seq)
	if body == nil {
		return nil
	}
	if d := &c.parsed; d.Origin != origin || d.Seq != seq {
		*d, _ = wire.ParseData(body, c.cfg.Members) // it was checked on arrival
	}
	return &c.parsed
}

// Frame returns a packet that is held, ready to send, or a frame with no body.
func (c *Cache) Frame(origin int, seq uint64) wire.Frame {
	return wire.Frame{Kind: wire.KindData, Body: c.streams[origin].body(seq)}
}

// Known is how many packets an origin is known to have sent.
func (c *Cache) Known(origin int) uint64 { return c.streams[origin].known }

// Held is how many packets of an origin have arrived.
func (c *Cache) Held(origin int) uint64 { return c.streams[origin].arrived }

// Send sequences this member's next packet: it keeps it, and puts it in out.
func (c *Cache) Send(now time.Duration, d *wire.Data, out *wire.Packer) (bytes int) {
	size := d.Size()
	pg := c.reserve(d.Origin, d.Seq, size)
	pg.bodies = d.Append(pg.bodies)
	c.insert(now, d, size)
	out.Put(c.Frame(d.Origin, d.Seq))
	c.streams[d.Origin].at(d.Seq).serial = out.Serial()
	return size
}

// Store keeps a copy of a packet that has arrived, and reports whether it was new.
func (c *Cache) Store(now time.Duration, d *wire.Data, body []byte) bool {
	s := &c.streams[d.Origin]
	if d.Origin == c.cfg.Self {
		return false
	}
	if p := s.at(d.Seq); p != nil || d.Seq < s.base {
		c.cfg.Counts.Duplicates++
		c.overhear(now, p)
		return false
	}
	c.expect(now, d.Origin, d.Seq)
	if !c.admits(d.Origin, d.Seq) {
		c.expect(now, d.Origin, d.Seq+1)
		c.cfg.Counts.Refused++
		return false
	}
	pg := c.reserve(d.Origin, d.Seq, len(body))
	pg.bodies = append(pg.bodies, body...)
	c.insert(now, d, len(body))
	c.decode(now, d.Origin, d.Seq/blockSize)
	return true
}

// admits keeps the cache bounded. When it is crowded, it takes only the packet that
// each stream needs next, so held-back packets cannot crowd out what they wait for.
func (c *Cache) admits(origin int, seq uint64) bool {
	s := &c.streams[origin]
	crowded := 2*c.cfg.Budget + 2*blockSize*c.cfg.Members
	return s.page(seq) != nil ||
		seq-s.base < maxSpan && (c.size < crowded || seq == s.whole && c.size < crowded+reserve)
}

// reserve returns the packet's page, with room for its body.
func (c *Cache) reserve(origin int, seq uint64, size int) *page {
	s := &c.streams[origin]
	pg := s.page(seq)
	if pg == nil {
		if last := len(c.free) - 1; last >= 0 {
			pg, c.free[last], c.free = c.free[last], nil, c.free[:last]
			*pg = page{bodies: pg.bodies[:0]}
		} else {
			pg = new(page)
		}
		s.addPage(seq, pg)
		c.size += blockSize
	}
	if need := len(pg.bodies) + size; need > cap(pg.bodies) {
		pg.bodies = append(make([]byte, 0, max(min(4*need, pageSize), need)), pg.bodies...)
	}
	return pg
}

func (c *Cache) insert(now time.Duration, d *wire.Data, size int) {
	s := &c.streams[d.Origin]
	if s.insert(now, d.Seq, size) {
		s.request.progress(now)
	}
	if s.whole == s.known {
		c.gapped.Remove(d.Origin)
	}
	c.cfg.Arrived(d.Origin)
}

// Release lets go of an origin's packets below seq: all have them, and they are delivered.
func (c *Cache) Release(origin int, seq uint64) {
	s := &c.streams[origin]
	for ; s.base+blockSize <= seq; c.size -= blockSize { // whole blocks, for parity may still need them
		c.free = append(c.free, s.popPage())
	}
	s.dropBlocks()
}

// Trim gives half of the spare memory back.
func (c *Cache) Trim() {
	keep := len(c.free) / 2
	clear(c.free[keep:])
	c.free = c.free[:keep]
}

// Tick sends the answers and requests that are due, and returns the next deadline.
func (c *Cache) Tick(now time.Duration, out *wire.Packer) time.Duration {
	if now >= c.earliest {
		c.earliest = timer.Never
		for origin := range c.indebted.All() {
			c.answer(now, origin, out)
		}
		c.answerBlocks(now, out)
		for origin := range c.gapped.All() {
			c.request(now, origin, out)
		}
	}
	return c.earliest
}

func (c *Cache) wake(at time.Duration) { c.earliest = min(c.earliest, at) }

// spread is the range of the random delays. It must be long enough for the
// first request or answer to silence the rest.
func (c *Cache) spread(origin int) time.Duration {
	roundTrip := max(c.cfg.Path.RoundTrip(origin), 500*time.Microsecond)
	return min(roundTrip*time.Duration(c.cfg.Members-2)/5, 3*roundTrip+200*time.Millisecond)
}
