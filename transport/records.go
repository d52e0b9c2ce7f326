package transport

import "github.com/clique-mesh/clique/internal/wire"

// records are the messages that this member has accepted and not yet sent in full, each behind its wire.Record.
type records struct {
	buf       []byte
	head      int    // the start of the first record that has not been sent in full
	sent      int    // bytes up to here are in packets
	accepted  uint64 // messages
	completed uint64 // messages sent in full
	abridged  bool   // some were sent the half-sent message abridged
}

// alignedSize is that of a message which is worth a packet's unused room, so that it can be sent in fragments.
const alignedSize = 32 << 10

func (r *records) unsent() int { return len(r.buf) - r.sent }

// begun reports whether a message is half sent.
func (r *records) begun() bool { return r.sent > r.head }

// current returns the half-sent message's record, and how many bytes after that are sent.
func (r *records) current() (rec wire.Record, sent int) {
	rec, size := wire.ParseRecord(r.buf[r.head:])
	return rec, r.sent - r.head - size
}

func (r *records) push(rec wire.Record, data []byte) uint64 {
	if rest := len(r.buf) - r.head; r.head > 0 && (rest == 0 || r.head >= rest && len(r.buf)+wire.MaxRecord+len(data) > cap(r.buf)) {
		r.buf = r.buf[:copy(r.buf, r.buf[r.head:])]
		r.head, r.sent = 0, r.sent-r.head
	}
	rec.Size = len(data)
	r.buf = append(rec.Append(r.buf), data...)
	r.accepted++
	return r.accepted
}

// take returns up to n bytes for a packet, and whether a totally ordered message
// ends in them. A large message begins a packet of its own, and with one, so does any.
func (r *records) take(n int, one bool) (payload []byte, total bool) {
	start, end := r.sent, min(r.sent+n, len(r.buf))
	for r.head < end {
		rec, size := wire.ParseRecord(r.buf[r.head:])
		if r.head > start && (one || rec.Size >= alignedSize) {
			end = r.head
		}
		if r.head+size+rec.Size > end {
			break
		}
		r.head += size + rec.Size
		r.completed, r.abridged = r.completed+1, false
		total = total || rec.Total
	}
	r.sent = end
	return r.buf[start:end], total
}

// rewind starts the unfinished message again. Nobody can have delivered it.
func (r *records) rewind() { r.sent, r.abridged = r.head, false }

// trim gives the memory back when there is nothing to send.
func (r *records) trim() {
	if r.head == len(r.buf) && cap(r.buf) > outboxSize/8 {
		r.buf, r.head, r.sent = nil, 0, 0
	}
}
