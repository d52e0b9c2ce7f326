package repair

import (
	"time"

	"github.com/clique-mesh/clique/internal/wire"
)

// Send sequences this member's next packet: it keeps it, and puts it in out.
func (c *Cache) Send(now time.Duration, d *wire.Data, out *wire.Packer) (bytes int) {
	c.head = d.AppendHead(c.head[:0])
	c.insert(now, d, c.head)
	if c.cfg.Members > 1 { // alone, no window would keep us from jamming the channel for others
		out.PutData(c.head, d.Payload)
		c.streams[d.Origin].at(d.Seq).serial = out.Serial()
	}
	return len(c.head) + len(d.Payload)
}

// Store keeps a copy of a packet that has arrived, and reports whether it was new.
func (c *Cache) Store(now time.Duration, d *wire.Data, body []byte) bool {
	s := &c.streams[d.Origin]
	if c.own(d.Origin) {
		return false
	}
	if d.Seq < s.known {
		c.repairAt = now
	}
	c.Saw(now, d.Origin, len(body))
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
	c.insert(now, d, body[:len(body)-len(d.Payload)])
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

func (c *Cache) pageFor(d *wire.Data) *page {
	s := &c.streams[d.Origin]
	pg := s.page(d.Seq)
	if pg == nil {
		if last := len(c.free) - 1; last >= 0 {
			pg, c.free[last], c.free = c.free[last], nil, c.free[:last]
			*pg = page{heads: pg.heads[:0], payloads: pg.payloads[:0]}
		} else {
			pg = new(page)
		}
		pg.fragments = d.Fragment
		s.addPage(d.Seq, pg)
		*c.account(pg) += blockSize
	}
	return pg
}

func (c *Cache) account(pg *page) *int {
	if pg.fragments {
		return &c.fragments
	}
	return &c.size
}

// insert keeps a copy of a packet. It delivers at the end of a block, where no run can grow.
func (c *Cache) insert(now time.Duration, d *wire.Data, head []byte) {
	s := &c.streams[d.Origin]
	c.pageFor(d).add(now, d, head)
	if c.news.Add(d.Origin); !s.arrive(d.Seq) {
		return
	}
	if s.request.progress(now); s.whole == s.known {
		c.gapped.Remove(d.Origin)
	}
	if s.whole/blockSize > s.delivered/blockSize {
		c.deliver(d.Origin)
	}
}

// Deliver hands up all that is in sequence. Call it after a batch of packets has been stored or sent.
func (c *Cache) Deliver() {
	for origin := range c.news.All() {
		c.deliver(origin)
	}
}

func (c *Cache) deliver(origin int) {
	c.news.Remove(origin)
	c.cfg.Arrived(origin)
	for s := &c.streams[origin]; s.delivered < s.whole; {
		head, payloads, sizes := s.page(s.delivered).run(s.delivered)
		c.run = wire.Run{Data: c.parse(head, payloads), Sizes: sizes}
		s.delivered = c.run.End()
		c.cfg.Deliver(&c.run)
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
