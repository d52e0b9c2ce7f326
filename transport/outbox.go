package transport

import "github.com/clique-mesh/clique/internal/wire"

// outboxSize is how many bytes may wait before Send does.
const outboxSize = 512 << 10

// An outbox is the stream of records that this member has accepted and not yet sent in full.
type outbox struct {
	buf       []byte
	head      int    // the start of the first record that has not been sent in full
	sent      int    // bytes up to here are in packets
	accepted  uint64 // messages
	completed uint64 // messages sent in full
}

func (o *outbox) unsent() int { return len(o.buf) - o.sent }

func (o *outbox) push(rec wire.Record, data []byte) uint64 {
	if o.head > 0 && (o.head == len(o.buf) || o.head >= 4*(len(o.buf)-o.head)) {
		o.buf = o.buf[:copy(o.buf, o.buf[o.head:])]
		o.head, o.sent = 0, o.sent-o.head
	}
	rec.Size = len(data)
	o.buf = append(rec.Append(o.buf), data...)
	o.accepted++
	return o.accepted
}

// take returns up to n bytes for a packet, and whether a totally ordered message ends in them.
func (o *outbox) take(n int) (payload []byte, total bool) {
	payload = o.buf[o.sent:min(o.sent+n, len(o.buf))]
	o.sent += len(payload)
	for o.head < o.sent {
		rec, size := wire.ParseRecord(o.buf[o.head:])
		if o.head+size+rec.Size > o.sent {
			break
		}
		o.head += size + rec.Size
		o.completed++
		total = total || rec.Total
	}
	return payload, total
}

// rewind starts the unfinished message again, if there is one. Nobody can have delivered it.
func (o *outbox) rewind() bool {
	unfinished := o.sent > o.head
	o.sent = o.head
	return unfinished
}

// trim gives the memory back when there is nothing to send.
func (o *outbox) trim() {
	if o.head == len(o.buf) && cap(o.buf) > outboxSize/8 {
		o.buf, o.head, o.sent = nil, 0, 0
	}
}
