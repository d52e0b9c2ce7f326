package transport

import (
	"time"

	"github.com/clique-mesh/clique/internal/wire"
	"github.com/clique-mesh/clique/session"
)

const (
	// burst is how many packets one tick sends, so that arrivals get their turn.
	burst = 212
	// minPayload is the least room worth starting a packet's data in.
	minPayload = 400
	// bulkEvery ordinary packets, one of bulk goes first, so that it is never starved for good.
	bulkEvery = 32
	// carriedEvery new packets, one that was carried over goes first, for a newcomer that catches up.
	carriedEvery = 2
)

// A stream is one of this member's origins in a view.
type stream struct {
	*session.Stream
	origin   int
	outboxes []*Outbox // that feed it, the most urgent first
	whole    uint64    // packets before the fragments of its unfinished message
	fresh    int       // new packets since the last that was carried over
}

// source returns the outbox that has the next bytes, or nil. Where two share the stream, they take turns between messages.
func (s *stream) source() (o *Outbox) {
	for _, next := range s.outboxes {
		if len(s.outboxes) > 1 && next.records.begun() || o == nil && next.ready() {
			o = next
		}
	}
	return o
}

// tick sends repairs first, then what the session has due, then new data.
func (c *channel) tick(now time.Duration) time.Duration {
	c.cache.Deliver()
	c.review()
	c.cache.Tick(now, c.out)
	acked, keepAlive := c.session.Begin(now, c.out)
	if keepAlive {
		c.cache.Trim()
		c.t.records.trim()
		c.t.Bulk.records.trim()
	}
	c.cache.Remind(now, acked, c.out)

	sent := 0
	for ; sent < burst && c.sendPacket(now); sent++ {
	}
	c.cache.Deliver()
	repairs := c.cache.Tick(now, c.out)
	blocked := c.blocked()
	hurried, unasked := c.hurried()
	if unasked && !blocked {
		c.session.Poll(now, c.out)
		c.t.receipts.polled, c.t.Bulk.receipts.polled = c.t.receipts.wanted, c.t.Bulk.receipts.wanted
	}
	deadline := min(c.session.End(now, blocked || hurried, c.out), repairs)
	if !blocked && !c.frozen { // all report at once, and each would bring the same echo
		c.echo.ride(now, c)
	}
	if sent == burst {
		return now
	}
	return deadline
}

// review acknowledges and lets go of what has changed since the last tick.
func (c *channel) review() {
	c.t.inbox.flush()
	for _, s := range c.streams {
		c.touched.Add(s.origin)
		for _, o := range s.outboxes {
			o.receipts.trim(c.session.Stable(s.origin))
		}
	}
	for origin := range c.touched.All() {
		c.session.Review(origin)
		c.cache.Release(origin, min(c.session.Stable(origin), c.queue.Released(origin), c.queue.Whole(origin)))
	}
	c.touched = wire.Set{}
}

// blocked reports whether there is more to send, which after a tick means that a window is shut.
func (c *channel) blocked() bool {
	for _, s := range c.streams {
		if c.cache.OwesCarried(s.origin) {
			return true
		}
	}
	return c.cache.Blocked() || !c.frozen && (c.t.Queued() || c.t.Bulk.Queued() || c.queue.Owes())
}

// hurried reports whether somebody waits for acknowledgements, and whether for any that we have yet to ask for.
func (c *channel) hurried() (hurried, unasked bool) {
	for _, o := range c.t.outboxes() {
		if r := &o.receipts; !c.frozen && r.hurried(c.others.Minus(c.quit)) {
			hurried, unasked = true, unasked || r.polled < r.wanted
		}
	}
	return hurried, unasked
}

// sendPacket sends one packet, if there is something to send and the windows allow.
func (c *channel) sendPacket(now time.Duration) bool {
	ordinary, bulk := c.streams[0], c.streams[len(c.streams)-1]
	switch {
	case ordinary == bulk:
		return c.advance(now, ordinary)
	case c.bulkPassed >= bulkEvery && c.advance(now, bulk):
	case c.advance(now, ordinary):
		c.bulkPassed = min(c.bulkPassed+1, bulkEvery)
		return true
	case !c.advance(now, bulk):
		return false
	}
	c.bulkPassed = 0
	return true
}

// advance sends a new packet of a stream, or one that was carried over.
func (c *channel) advance(now time.Duration, s *stream) bool {
	owes := c.cache.OwesCarried(s.origin)
	if (!owes || s.fresh < carriedEvery) && c.sequence(now, s) {
		s.fresh = min(s.fresh+1, carriedEvery)
		return true
	}
	if !owes || !s.MayResend() {
		return false
	}
	c.cache.SendCarried(now, s.origin, c.out)
	s.fresh = 0
	return true
}

// sequence sends a stream's next packet.
func (c *channel) sequence(now time.Duration, s *stream) bool {
	source, turns := s.source(), s.origin == c.view.Self && c.queue.Owes()
	if c.frozen || source == nil && !turns || source != nil && c.awaitsAddressee(s, &source.records, turns) {
		return false
	}
	// Our own application is a reader too. Turns need no credit, for readers wait for them.
	withData := source != nil && (c.t.draining || s.MaySend(true) && c.Credit(s.origin, c.session.Window()) > 0)
	if !withData && !turns || !s.MaySend(false) {
		return false
	}

	// The data fills what control frames have left of the packet, so that a
	// burst's datagrams are of one size and can be sent in one system call.
	if c.out.Room() < minPayload {
		c.out.Flush()
	}
	c.session.Summarize(c.out)
	room := c.out.Room() - wire.ParityOverhead
	d := &wire.Data{Origin: s.origin, Seq: s.Next()}
	if ordinary := c.streams[0]; s != ordinary && c.queue.Accepted(ordinary.origin) < ordinary.Next() {
		c.cache.Deliver() // bulk depends on our own ordinary packets too
	}
	fragments := d.Seq - s.whole
	fragment := fragments > 0
	if c.queue.Stamp(d, room-minPayload/4) && withData {
		r := &source.records
		begins, completed := !r.begun(), r.completed
		d.Payload, d.Total = r.take(room-d.Size(), source != s.outboxes[0])
		fragment = (fragment || begins) && r.completed == completed
	}
	d.Fragment = fragment && fragments < wire.MaxFragments && c.view.HasFragments()
	if !d.Fragment {
		s.whole = d.Seq + 1
	}
	size := c.cache.Send(now, d, c.out)
	s.mark()
	c.echo.note(now, d, size, c.out.Serial())
	s.Sequenced(now, c.out, size)
	if source != nil {
		c.abridge(s, &source.records, d)
	}
	return true
}

// mark tells the receipts of one more packet.
func (s *stream) mark() {
	for _, o := range s.outboxes {
		o.receipts.mark(o.records.completed)
	}
}
