package repair

import (
	"time"

	"github.com/clique-mesh/clique/internal/wire"
)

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
	if len(body) >= largePacket {
		s.request.largeAt = now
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
