package transport

import (
	"time"

	"github.com/clique-mesh/clique/causal"
	"github.com/clique-mesh/clique/internal/wire"
	"github.com/clique-mesh/clique/repair"
	"github.com/clique-mesh/clique/session"
)

const initialRoundTrip = 5 * time.Millisecond

// A channel is the transport within one view. Sequence numbers start again in each.
type channel struct {
	t       *Transport
	view    *wire.View
	others  wire.Set
	quit    wire.Set
	out     *wire.Packer
	cache   *repair.Cache
	queue   *causal.Queue
	session *session.Session
	streams []*stream // ours: the ordinary one, and that for bulk if the view has those
	echo    echo
	touched wire.Set // origins whose position or credit has changed since the last tick
	frozen  bool

	bulkPassed int // ordinary packets since the last of bulk

}

func newChannel(now time.Duration, t *Transport, view *wire.View) *channel {
	n := len(view.Members)
	c := &channel{t: t, view: view, out: t.cfg.Out, others: wire.Everyone(n).Minus(wire.Only(view.Self))}
	c.session = session.New(now, session.Config{
		View: *view, PacketSize: c.out.MaxBody(), Budget: t.cfg.Budget,
		KeepAlive: t.cfg.KeepAlive, FailAfter: t.cfg.FailAfter, RoundTrip: initialRoundTrip, Inbox: c, Rand: t.cfg.Rand,
	})
	c.queue = causal.New(causal.Config{Members: n, Self: view.Self, Bulk: view.HasBulk(), Release: c.release})
	c.cache = repair.New(repair.Config{
		Members: n, Self: view.Self, Bulk: view.HasBulk(), Budget: t.cfg.Budget, Path: c.session, Rand: t.cfg.Rand,
		Counts: &t.repairs, Marks: t.cfg.Marks, Arrived: c.touched.Add, Deliver: c.queue.Add,
	})
	ordinary := &stream{Stream: c.session.Stream, origin: view.Self, outboxes: []*Outbox{t.Outbox}}
	if c.streams = []*stream{ordinary}; view.HasBulk() {
		c.streams = append(c.streams, &stream{Stream: c.session.Bulk, origin: view.Bulk(view.Self), outboxes: []*Outbox{t.Bulk}})
	} else {
		ordinary.outboxes = append(ordinary.outboxes, t.Bulk)
	}
	return c
}

// receive takes a frame from another member. What only ever grows is believed
// from any packet; what asks for work, only from a fresh one.
func (c *channel) receive(now time.Duration, from int, fresh bool, f wire.Frame) bool {
	n := c.view.Origins()
	switch f.Kind {
	case wire.KindData:
		d, ok := wire.ParseData(f.Body, n)
		if ok {
			c.onData(now, from, &d, f.Body)
		}
		return ok
	case wire.KindParity:
		parity, ok := wire.ParseParity(f.Body)
		if parity.Bulk {
			from = c.view.Bulk(from)
		}
		if ok = ok && from < n; ok {
			c.cache.Parity(now, from, parity)
		}
		return ok
	case wire.KindSession:
		summary, ok := wire.ParseSession(f.Body, n)
		if ok {
			c.onSummary(now, from, fresh, summary)
		}
		return ok
	case wire.KindAck:
		ack, ok := wire.ParseAck(f.Body)
		if ok = ok && ack.Origin < n; ok {
			c.onAck(now, from, ack)
		}
		return ok
	case wire.KindProbe:
		probe, ok := wire.ParseProbe(f.Body)
		if ok && fresh {
			c.session.Probed(from, probe)
		}
		return ok
	default:
		req, ok := wire.ParseRepairRequest(f.Body)
		if ok = ok && req.Origin < n; ok && fresh {
			c.session.Requested(now, from, req)
			c.cache.Request(now, req)
		}
		return ok
	}
}

func (c *channel) onData(now time.Duration, from int, d *wire.Data, body []byte) {
	sender := c.view.Sender(d.Origin)
	if from == sender && c.cache.Has(d) {
		c.t.repairs.Duplicates++ // it silences no helper: the requester may be deaf to the origin
		return
	}
	if !c.usable(d) {
		c.cache.Saw(now, d.Origin, len(body))
		return
	}
	if !c.cache.Store(now, d, body) {
		c.echo.overhear(d)
		return
	}
	c.session.Data(sender, len(body))
	c.echo.note(now, d, len(body), 0)
	c.onAccepted(now, sender, d.Deps)
}

func (c *channel) onSummary(now time.Duration, from int, fresh bool, f wire.Session) {
	c.session.Summary(now, from, fresh, f)
	c.cache.Expect(now, from, from, f.Ordinary.Next)
	c.touched.Add(from)
	if c.view.HasBulk() {
		c.cache.Expect(now, from, c.view.Bulk(from), f.Bulk.Next)
		c.touched.Add(c.view.Bulk(from))
	}
	c.onAccepted(now, from, f.Accepted)
}

// onAccepted takes what a member has accepted, as its summary or its dependencies
// show. That acknowledges our packets, and is news of others that we may have missed.
func (c *channel) onAccepted(now time.Duration, member int, accepted wire.Vector) {
	for origin, n := range accepted.All() {
		if own := c.session.Own(origin); own != nil {
			own.Acknowledged(now, member, n)
		} else {
			c.cache.Expect(now, member, origin, n)
		}
	}
}

func (c *channel) onAck(now time.Duration, from int, ack wire.Ack) {
	if own := c.session.Own(ack.Origin); own != nil {
		own.Ack(now, from, ack)
	} else {
		c.cache.Expect(now, from, ack.Origin, ack.Accepted)
	}
}

func (c *channel) release(r *wire.Run) {
	c.touched.Add(r.Origin)
	if r.Abridged {
		c.t.inbox.skip(r.Origin, r.Payload)
	} else {
		c.t.inbox.deliver(r.Origin, r.Payload)
	}
}

// Position, Credit and Buffer make a channel the Inbox of its session.

func (c *channel) Position(origin int) (accepted, known uint64) {
	return c.queue.Accepted(origin), c.cache.Known(origin)
}

func (c *channel) Credit(origin, window int) int {
	return max(c.t.backlog.room(c.view.Sender(origin), window)-c.queue.Waiting(origin), 0)
}

func (c *channel) Buffer() int { return c.t.buffer }
