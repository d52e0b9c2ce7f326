package transport

import (
	"time"

	"github.com/clique-mesh/clique/internal/wire"
)

const (
	// burst is how many packets one tick sends, so that arrivals get their turn.
	burst = 424
	// minPayload is the least room worth starting a packet's data in.
	minPayload = 400
)

// tick sends repairs first, then what the session has due, then new data.
func (c *channel) tick(now time.Duration) time.Duration {
	self := c.view.Self
	c.touched.Add(self)
	for origin := range c.touched.All() {
		c.session.Review(origin)
		c.cache.Release(origin, min(c.session.Stable(origin), c.queue.Released(origin)))
	}
	c.touched = wire.Set{}
	c.t.receipts.trim(c.session.Stable(self))

	c.cache.Tick(now, c.out)
	acked, keepAlive := c.session.Begin(now, c.out)
	if keepAlive {
		c.cache.Trim()
		c.t.outbox.trim()
	}
	c.cache.Remind(now, acked, c.out)

	sent := 0
	for ; sent < burst && c.sendPacket(now); sent++ {
	}
	hurried := !c.frozen && c.t.receipts.hurried(c.others.Minus(c.quit))
	blocked := !c.frozen && (c.t.outbox.unsent() > 0 || c.queue.Owes())
	if hurried && !blocked && c.t.receipts.firstPoll() {
		c.session.Poll(now, c.out)
	}
	deadline := min(c.session.End(now, blocked || hurried, c.out), c.cache.Tick(now, c.out))
	if !blocked {
		c.echo.ride(now, c)
	}
	if sent == burst {
		return now
	}
	return deadline
}

// sendPacket sequences one packet, if there is something to send and the windows allow.
func (c *channel) sendPacket(now time.Duration) bool {
	outbox := &c.t.outbox
	if c.frozen || outbox.unsent() == 0 && !c.queue.Owes() {
		return false
	}
	// Our own application is a reader too. Turns need no credit, for readers wait for them.
	withData := outbox.unsent() > 0 &&
		(c.t.draining || c.session.MaySend(true) && c.Credit(c.view.Self, c.session.Window()) > 0)
	if !withData && !c.queue.Owes() || !c.session.MaySend(false) {
		return false
	}

	// The data fills what control frames have left of the packet, so that a
	// burst's datagrams are of one size and can be sent in one system call.
	if c.out.Room() < minPayload {
		c.out.Flush()
	}
	c.session.Summarize(c.out)
	room := c.out.Room() - wire.ParityOverhead
	d := &c.outgoing
	*d = wire.Data{Origin: c.view.Self, Seq: c.session.Next()}
	if c.queue.Stamp(d, room-minPayload/4) && withData {
		d.Payload, d.Total = outbox.take(room - d.Size())
	}
	size := c.cache.Send(now, d, c.out)
	c.t.receipts.mark(outbox.completed)
	c.echo.note(now, d, size, c.out.Serial())
	c.session.Sequenced(now, c.out, size)
	return true
}
