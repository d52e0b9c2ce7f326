package transport

import "github.com/clique-mesh/clique/internal/wire"

// outboxSize is how many bytes may wait before Send does.
const outboxSize = 512 << 10

// An Outbox takes this member's ordinary messages, or its bulk ones, and knows
// what has become of them. Each outbox numbers its own, from 1.
type Outbox struct {
	size     int // bytes that may wait
	records  records
	receipts receipts
	ahead    *Outbox // for bulk: the ordinary one
	after    uint64  // the last of its messages that was accepted before one of ours
}

// Writable reports whether Send may be called. Then a message of any size fits.
func (o *Outbox) Writable() bool { return o.records.unsent() < o.size }

// Send queues a copy of a message, and returns its number.
func (o *Outbox) Send(rec wire.Record, data []byte) uint64 {
	if o.ahead != nil {
		o.after = o.ahead.Accepted()
	}
	return o.records.push(rec, data)
}

// Accepted is the number of the last message that Send has queued.
func (o *Outbox) Accepted() uint64 { return o.records.accepted }

// Queued reports whether anything waits to be sent.
func (o *Outbox) Queued() bool { return o.records.unsent() > 0 }

// ready reports whether a packet may be cut off. Bulk passes no ordinary message.
func (o *Outbox) ready() bool {
	return o.Queued() && (o.ahead == nil || o.ahead.records.completed >= o.after)
}
