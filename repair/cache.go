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

// maxFragments is in packets, and holds more half-received messages than a member puts up with.
const maxFragments = 32 * wire.MaxFragments

// pageSize fits a block of full packets.
const pageSize = 40 << 10

// Config connects a Cache to one view.
type Config struct {
	Members, Self int
	// Bulk says that each member has a second origin, Members above its first.
	Bulk bool
	// Budget is how many packets the senders keep unstable between them. The cache
	// has room for twice as many, and a reserve.
	Budget int
	Path   Path
	Rand   *rand.Rand
	Counts *Counts
	Marks  *mark.Counts
	// Arrived is called for each packet that is new.
	Arrived func(origin int)
	// Deliver gets each origin's packets once, in sequence. What one points to stays as it is until Release.
	Deliver func(*wire.Data)
}

// Path is what repair needs to know of the network.
type Path interface {
	// RoundTrip is how long an exchange with the member may take.
	RoundTrip(member int) time.Duration
	// Seen is the latest serial heard from the member.
	Seen(member int) uint32
	// Silent reports whether the member should have been heard by now.
	Silent(now time.Duration, member int) bool
	// MayRepair reports whether the congestion window allows a repair of the origin's stream.
	MayRepair(now time.Duration, origin int) bool
	// Pause is how long requests should gather before more are sent.
	Pause(now time.Duration) time.Duration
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
	cfg       Config
	streams   []stream // by origin
	size      int      // packets that the pages in use have room for, less those of fragments
	fragments int      // the same for pages that began with a fragment
	free      []*page  // for reuse
	gapped    wire.Set // origins with missing packets
	indebted  wire.Set // origins whose packets we owe
	blocked   bool     // the congestion window holds an answer back
	fetching  bool
	retired   bool
	earliest  time.Duration
	repairAt  time.Duration // when a packet that was known to exist last came
	askAt     time.Duration // no request goes out alone before this
	coder     coder

	parsed wire.Data // scratch space
	ranges wire.Ranges
}

// New returns the cache of a view that has just begun.
func New(cfg Config) *Cache {
	n := cfg.Members
	if cfg.Bulk {
		n *= 2
	}
	return &Cache{cfg: cfg, streams: make([]stream, n), earliest: timer.Never}
}

func (c *Cache) sender(origin int) int {
	if origin >= c.cfg.Members {
		return origin - c.cfg.Members
	}
	return origin
}

func (c *Cache) own(origin int) bool { return c.sender(origin) == c.cfg.Self }

func (c *Cache) roundTrip(origin int) time.Duration { return c.cfg.Path.RoundTrip(c.sender(origin)) }

// parse returns a packet that is held. It is valid until the next call.
func (c *Cache) parse(origin int, seq uint64) *wire.Data {
	c.parsed, _ = wire.ParseData(c.streams[origin].body(seq), len(c.streams)) // it was checked on arrival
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

// Fragments is about how many fragments are held.
func (c *Cache) Fragments() int { return c.fragments }

// Send sequences this member's next packet: it keeps it, and puts it in out.
func (c *Cache) Send(now time.Duration, d *wire.Data, out *wire.Packer) (bytes int) {
	size := c.encode(now, d)
	if c.cfg.Members > 1 { // alone, no window would keep us from jamming the channel for others
		out.Put(c.Frame(d.Origin, d.Seq))
		c.streams[d.Origin].at(d.Seq).serial = out.Serial()
	}
	return size
}

func (c *Cache) encode(now time.Duration, d *wire.Data) (size int) {
	size = d.Size()
	pg := c.reserve(d, size)
	pg.bodies = d.Append(pg.bodies)
	c.insert(now, d, pg.bodies[len(pg.bodies)-size:])
	return size
}

// Store keeps a copy of a packet that has arrived, and reports whether it was new. If so, d then points into the copy.
func (c *Cache) Store(now time.Duration, d *wire.Data, body []byte) bool {
	s := &c.streams[d.Origin]
	if c.own(d.Origin) {
		return false
	}
	if d.Seq < s.known {
		c.repairAt = now
	}
	if p := s.at(d.Seq); p != nil || d.Seq < s.base {
		c.cfg.Counts.Duplicates++
		c.overhear(now, p)
		return false
	}
	c.expect(now, d.Origin, d.Seq)
	if !c.admits(d) {
		c.expect(now, d.Origin, d.Seq+1)
		c.cfg.Counts.Refused++
		return false
	}
	pg := c.reserve(d, len(body))
	pg.bodies = append(pg.bodies, body...)
	c.insert(now, d, pg.bodies[len(pg.bodies)-len(body):])
	c.decode(now, d.Origin, d.Seq/blockSize)
	return true
}

// admits keeps the cache bounded. When it is crowded, it takes only the packet that
// each stream needs next, so held-back packets cannot crowd out what they wait for.
// Fragments stay until their message ends, so they have room of their own.
func (c *Cache) admits(d *wire.Data) bool {
	s := &c.streams[d.Origin]
	crowded := 2*c.cfg.Budget + 2*blockSize*len(c.streams)
	switch {
	case s.page(d.Seq) != nil:
		return true
	case d.Seq-s.base >= maxSpan:
		return false
	case d.Fragment:
		return c.fragments < maxFragments
	}
	return c.size < crowded || d.Seq == s.whole && c.size < crowded+reserve
}

// reserve returns the packet's page, with room for its body.
func (c *Cache) reserve(d *wire.Data, size int) *page {
	s := &c.streams[d.Origin]
	pg := s.page(d.Seq)
	if pg == nil {
		if last := len(c.free) - 1; last >= 0 {
			pg, c.free[last], c.free = c.free[last], nil, c.free[:last]
			*pg = page{bodies: pg.bodies[:0]}
		} else {
			pg = new(page)
		}
		pg.fragments = d.Fragment
		s.addPage(d.Seq, pg)
		*c.account(pg) += blockSize
	}
	if need := len(pg.bodies) + size; need > cap(pg.bodies) {
		pg.bodies = append(make([]byte, 0, max(min(4*need, pageSize), need)), pg.bodies...)
	}
	return pg
}

func (c *Cache) account(pg *page) *int {
	if pg.fragments {
		return &c.fragments
	}
	return &c.size
}

// insert takes a packet whose body ends its page, and delivers those that are now in sequence.
func (c *Cache) insert(now time.Duration, d *wire.Data, body []byte) {
	s := &c.streams[d.Origin]
	d.MoveTo(body)
	inSequence := s.insert(now, d.Seq, len(body))
	c.cfg.Arrived(d.Origin)
	if !inSequence {
		return
	}
	if s.request.progress(now); s.whole == s.known {
		c.gapped.Remove(d.Origin)
	}
	c.cfg.Deliver(d)
	for seq := d.Seq + 1; seq < s.whole; seq++ {
		c.cfg.Deliver(c.parse(d.Origin, seq))
	}
}

// Release lets go of an origin's packets below seq: all have them, and they are delivered.
func (c *Cache) Release(origin int, seq uint64) {
	s := &c.streams[origin]
	for s.base+blockSize <= seq { // whole blocks, for parity may still need them
		pg := s.popPage()
		*c.account(pg) -= blockSize
		c.free = append(c.free, pg)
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
	due := now >= c.earliest
	if due {
		c.earliest = timer.Never
	}
	if due || c.blocked {
		c.answerAll(now, out)
	}
	if due {
		c.requestAll(now, out)
	}
	return c.earliest
}

func (c *Cache) wake(at time.Duration) { c.earliest = min(c.earliest, at) }

// spread is the range of the random delays. It must be long enough for the
// first request or answer to silence the rest.
func (c *Cache) spread(origin int) time.Duration {
	roundTrip := max(c.roundTrip(origin), 500*time.Microsecond)
	return min(roundTrip*time.Duration(c.cfg.Members-2)/5, 3*roundTrip+200*time.Millisecond)
}
