package transport

import (
	"time"

	"github.com/clique-mesh/clique/causal"
	"github.com/clique-mesh/clique/internal/wire"
	"github.com/clique-mesh/clique/repair"
	"github.com/clique-mesh/clique/session"
)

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
	echo    echo
	touched wire.Set // origins whose position or credit has changed since the last tick
	frozen  bool

	incoming, outgoing wire.Data // scratch space
}

func newChannel(now time.Duration, t *Transport, view *wire.View, roundTrip time.Duration) *channel {
	n := len(view.Members)
	c := &channel{t: t, view: view, out: t.cfg.Out, others: wire.Everyone(n).Minus(wire.Only(view.Self))}
	c.session = session.New(now, session.Config{
		View: *view, PacketSize: c.out.MaxBody(), Budget: t.cfg.Budget,
		KeepAlive: t.cfg.KeepAlive, FailAfter: t.cfg.FailAfter, RoundTrip: roundTrip, Inbox: c, Rand: t.cfg.Rand,
	})
	c.cache = repair.New(repair.Config{
		Members: n, Self: view.Self, Budget: t.cfg.Budget,
		Path: c.session, Rand: t.cfg.Rand, Counts: &t.repairs, Marks: t.cfg.Marks, Arrived: c.arrived,
	})
	c.queue = causal.New(causal.Config{Members: n, Self: view.Self, Packet: c.cache.Packet, Release: c.release})
	return c
}

// receive takes a frame from another member. What only ever grows is believed
// from any packet; what asks for work, only from a fresh one.
func (c *channel) receive(now time.Duration, from int, fresh bool, f wire.Frame) bool {
	n := len(c.view.Members)
	switch f.Kind {
	case wire.KindData:
		var ok bool
		if c.incoming, ok = wire.ParseData(f.Body, n); ok {
			c.onData(now, from, &c.incoming, f.Body)
		}
		return ok
	case wire.KindParity:
		parity, ok := wire.ParseParity(f.Body)
		if ok {
			c.cache.Parity(now, from, parity)
		}
		return ok
	case wire.KindSession:
		summary, ok := wire.ParseSession(f.Body, n)
		if ok {
			c.session.Summary(from, fresh, summary)
			c.cache.Expect(now, from, from, summary.Next)
			c.onAccepted(now, from, summary.Accepted)
			c.touched.Add(from)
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
			c.session.Lossy(now)
			c.cache.Request(now, req)
		}
		return ok
	}
}

func (c *channel) onData(now time.Duration, from int, d *wire.Data, body []byte) {
	if from == d.Origin && c.cache.Packet(d.Origin, d.Seq) != nil {
		c.t.repairs.Duplicates++ // it silences no helper: the requester may be deaf to the origin
		return
	}
	if !c.cache.Store(now, d, body) {
		return
	}
	c.session.Active(d.Origin)
	c.echo.note(now, d, len(body), 0)
	c.onAccepted(now, d.Origin, d.Deps)
}

// onAccepted takes what a member has accepted, as its summary or its dependencies
// show. That acknowledges our packets, and is news of others that we may have missed.
func (c *channel) onAccepted(now time.Duration, member int, accepted wire.Vector) {
	for origin, n := range accepted.All() {
		if origin == c.view.Self {
			c.session.Acknowledged(now, member, n)
		} else {
			c.cache.Expect(now, member, origin, n)
		}
	}
}

func (c *channel) onAck(now time.Duration, from int, ack wire.Ack) {
	if ack.Origin != c.view.Self {
		c.cache.Expect(now, from, ack.Origin, ack.Accepted)
		return
	}
	c.session.Ack(now, from, ack)
}

func (c *channel) arrived(origin int) {
	c.touched.Add(origin)
	c.queue.Arrived(origin)
}

func (c *channel) release(d *wire.Data) {
	c.touched.Add(d.Origin)
	c.t.inbox.deliver(d.Origin, d.Payload)
}

// Position, Credit and Buffer make a channel the Inbox of its session.

func (c *channel) Position(origin int) (accepted, known uint64) {
	return c.queue.Accepted(origin), c.cache.Known(origin)
}

func (c *channel) Credit(origin, window int) int {
	awaitingTurn := int(c.queue.Accepted(origin) - c.queue.Released(origin))
	return max(c.t.backlog.room(origin, window)-awaitingTurn, 0)
}

func (c *channel) Buffer() int { return c.t.buffer }
