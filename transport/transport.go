// Package transport is reliable causal multicast within one view after another.
// It cuts messages into sequenced packets, sends them as the windows allow, and
// turns the packets of all members back into one stream of events. Package
// membership decides where one view ends and the next begins.
//
// It is pure, and a part of package clique rather than an API of its own.
package transport

import (
	"math/rand/v2"
	"time"

	"github.com/clique-mesh/clique/internal/mark"
	"github.com/clique-mesh/clique/internal/timer"
	"github.com/clique-mesh/clique/internal/wire"
	"github.com/clique-mesh/clique/repair"
)

// Config describes one member's transport.
type Config struct {
	// Budget is how many packets the senders may keep unstable between them, and
	// how many packets' worth may wait for the application.
	Budget     int
	Memory     int // bytes that large messages may take, or 0 for no bound but the protocol's
	KeepAlive  time.Duration
	FailAfter  time.Duration // for keep-alives to announce, or 0
	StallAfter time.Duration // how long the application may hold the senders up
	Rand       *rand.Rand
	Out        *wire.Packer
	Marks      *mark.Counts
}

// An Event is a new view, or whole messages from one member of the latest view.
type Event struct {
	View     *wire.View
	From     int
	Records  []byte // each message behind its wire.Record; the receiver's to keep
	Messages int    // how many
}

// A Transport is one member's end of the multicast. It needs Install before anything else.
type Transport struct {
	*Outbox // for ordinary messages
	Bulk    *Outbox

	cfg        Config
	channel    *channel
	previous   *channel // kept for stragglers, or nil
	unseen     wire.Set // members that step with us and have yet to show the view
	inbox      inbox
	backlog    backlog
	repairs    repair.Counts
	buffer     int
	draining   bool
	overflowed bool          // see Overflowed
	outUntil   time.Duration // see shortOfMemory
}

// New returns a transport that is in no view.
func New(cfg Config) *Transport {
	t := &Transport{cfg: cfg, buffer: 64}
	t.backlog = backlog{packet: cfg.Out.MaxBody(), budget: cfg.Budget * cfg.Out.MaxBody(), since: timer.Never}
	t.inbox.backlog = &t.backlog
	t.Outbox = &Outbox{size: min(outboxSize, t.backlog.budget)}
	t.Bulk = &Outbox{size: t.size, ahead: t.Outbox}
	return t
}

func (t *Transport) outboxes() [2]*Outbox { return [2]*Outbox{t.Outbox, t.Bulk} }

// SetBuffer sets how many packets the socket can hold.
func (t *Transport) SetBuffer(packets int) { t.buffer = packets }

// SetTransmissions sets how often each packet is sent on its way to everybody.
func (t *Transport) SetTransmissions(n int) { t.channel.session.SetTransmissions(n) }

// Events returns what has been delivered since the last call. The slice is valid until the next.
func (t *Transport) Events() []Event { return t.inbox.drain() }

// Consumed says that the application has read something, and has finished this many events in all.
func (t *Transport) Consumed(now time.Duration, events uint64) {
	c := t.channel
	c.touched = c.touched.Or(c.view.OriginsOf(t.backlog.consumed(now, events)))
}

// Drain lets what is queued go out without credit, so that the member can leave.
func (t *Transport) Drain() {
	t.draining = true
	for _, o := range t.outboxes() {
		o.Hurry(o.Accepted())
	}
}

// Drained reports whether every message has been sent, acknowledged and delivered here.
func (t *Transport) Drained() bool {
	c := t.channel
	for _, s := range c.streams {
		if c.queue.Released(s.origin) < s.Next() {
			return false
		}
	}
	for _, o := range t.outboxes() {
		if o.Queued() || o.receipts.confirmed(c.others.Minus(c.quit)) < o.Accepted() {
			return false
		}
	}
	return true
}

// Arrive takes the header of a packet that has waited so long in the socket. It reports whether the
// packet belongs to a view that the transport serves, and whether it is its sender's latest there.
func (t *Transport) Arrive(now time.Duration, h wire.Header, waited time.Duration) (ours, fresh bool) {
	c := t.channelOf(h)
	if c == nil {
		return false, false
	}
	if c == t.channel && t.unseen.Has(h.Sender) {
		t.arrived(h.Sender)
	}
	return true, c.session.Arrive(now, h, waited)
}

func (t *Transport) channelOf(h wire.Header) *channel {
	switch {
	case h.View == t.channel.view.ID && t.channel.others.Has(h.Sender):
		return t.channel
	case t.previous != nil && h.View == t.previous.view.ID && t.previous.others.Has(h.Sender):
		return t.previous
	}
	return nil
}

// Receive takes a frame of a packet that Arrive has called ours, and reports whether it was well formed.
func (t *Transport) Receive(now time.Duration, h wire.Header, fresh bool, f wire.Frame) bool {
	c := t.channelOf(h)
	if c == nil || c == t.previous && f.Kind != wire.KindRepairRequest {
		return true
	}
	return c.receive(now, h.Sender, fresh, f)
}

// Continue takes the [wire.Successors] of a fresh packet with the header h, and reports whether it could.
func (t *Transport) Continue(now time.Duration, h wire.Header, packets [][]byte, body int) bool {
	c := t.channel
	d, ok := wire.ParseData(packets[0][body:], c.view.Origins())
	if !ok || c != t.channelOf(h) {
		return false
	}
	c.session.Continue(h, len(packets))
	payload := len(packets[0]) - len(d.Payload)
	for _, packet := range packets {
		d.Payload = packet[payload:]
		c.onData(now, h.Sender, &d, packet[body:])
		d.Seq++
	}
	return true
}

// Tick sends what is due and what the windows allow, and returns the next deadline.
func (t *Transport) Tick(now time.Duration) time.Duration {
	deadline := t.channel.tick(now)
	if old := t.previous; old != nil {
		deadline = min(deadline, old.cache.Tick(now, old.out))
		old.out.Flush()
	}
	t.backlog.watch(now, t.channel.session.Window(), t.channel.view.Self)
	if at := t.backlog.since; at != timer.Never && now < at+t.cfg.StallAfter {
		deadline = min(deadline, at+t.cfg.StallAfter)
	}
	if now < t.outUntil {
		deadline = min(deadline, t.outUntil)
	}
	return deadline
}

// Stalled returns since when the application has held up a sender, this member
// included, without reading. It is timer.Never if no sender is held up.
func (t *Transport) Stalled() time.Duration { return t.backlog.since }

// Stats is a snapshot of a transport.
type Stats struct {
	Repairs                repair.Counts
	Sent, Delivered        uint64 // messages
	Malformed              uint64 // records
	WindowUsed, WindowSize int
	HeldBack, Backlog      int
	RoundTrip              time.Duration
}

// Stats returns a snapshot.
func (t *Transport) Stats() Stats {
	c := t.channel
	s := Stats{
		Repairs: t.repairs, Sent: t.Accepted() + t.Bulk.Accepted(), Delivered: t.inbox.messages, Malformed: t.inbox.malformed,
		WindowSize: c.session.Window(), Backlog: t.backlog.total, RoundTrip: c.session.RoundTrip(c.view.Self),
	}
	for _, own := range c.streams {
		s.WindowUsed = max(s.WindowUsed, int(own.Next()-c.session.Stable(own.origin)))
	}
	for origin := range c.view.Origins() { // fragments that are accepted are part of a message, and wait for nothing else
		s.HeldBack += int(c.cache.Held(origin)-c.queue.Accepted(origin)) + c.queue.Waiting(origin)
	}
	return s
}
