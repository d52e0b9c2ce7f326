package transport

import "github.com/clique-mesh/clique/internal/wire"

const (
	// Small messages share slabs, which saves an allocation for each.
	slabSize    = 64 << 10
	maxInSlab   = slabSize / 8
	growthStart = 1 << 20 // a larger message gets its memory as it arrives, not as it claims
)

// An inbox turns the payloads of released packets back into messages.
type inbox struct {
	backlog    *backlog
	view       *wire.View
	self       uint64
	partial    []partial // by origin
	unfinished int       // bytes in partial
	slab       []byte    // its length is what has been handed out
	events     []Event
	spare      []Event

	messages, malformed uint64
}

// A partial is a message that began in an earlier packet.
type partial struct {
	head    []byte // its Record, while that is incomplete
	record  []byte // nil if the message is for somebody else
	size    int    // of the memory that record has
	missing int
	broken  bool // the stream makes no sense, and is ignored for the rest of the view
}

func (in *inbox) enter(view *wire.View) {
	in.view, in.self = view, view.Members[view.Self].Incarnation
	in.partial, in.unfinished = make([]partial, view.Origins()), 0
	in.events = append(in.events, Event{View: view})
	in.backlog.add(view.Self, 64*len(view.Members))
}

func (in *inbox) drain() []Event {
	clear(in.spare)
	in.events, in.spare = in.spare[:0], in.events
	return in.spare
}

// emit delivers whole messages, if it can as part of the last event.
func (in *inbox) emit(origin int, records []byte, messages int) {
	sender := in.view.Sender(origin)
	in.messages += uint64(messages)
	if n := len(in.events); n > 0 && in.events[n-1].From == sender && adjoins(in.events[n-1].Records, records) {
		last := &in.events[n-1]
		last.Records, last.Messages = last.Records[:len(last.Records)+len(records)], last.Messages+messages
		in.backlog.extend(len(records))
		return
	}
	in.events = append(in.events, Event{From: sender, Records: records, Messages: messages})
	in.backlog.add(sender, len(records))
}

func (in *inbox) deliver(origin int, payload []byte) {
	p := &in.partial[origin]
	for len(payload) > 0 && !p.broken {
		switch {
		case p.missing > 0:
			payload = in.extend(origin, payload)
		case len(p.head) > 0:
			payload = in.begin(origin, payload)
		default:
			payload = in.whole(origin, payload)
		}
	}
}

func (in *inbox) forUs(rec wire.Record) bool { return rec.To == 0 || rec.To == in.self }

// whole delivers the complete messages for us that payload starts with, as many as the slab has room for.
// If there is none, it begins the next.
func (in *inbox) whole(origin int, payload []byte) (rest []byte) {
	end, messages := 0, 0
	for {
		rec, n := wire.ParseRecord(payload[end:])
		next := end + n + rec.Size
		if n == 0 || next > len(payload) || !in.forUs(rec) || messages > 0 && next > in.room() {
			break
		}
		end, messages = next, messages+1
	}
	if messages == 0 {
		return in.begin(origin, payload)
	}
	in.emit(origin, append(in.allocate(end), payload[:end]...), messages)
	return payload[end:]
}

// begin reads a Record, which a packet's end may cut in two.
func (in *inbox) begin(origin int, payload []byte) (rest []byte) {
	p := &in.partial[origin]
	had := len(p.head)
	p.head = append(p.head, payload[:min(len(payload), wire.MaxRecord-had)]...)
	rec, n := wire.ParseRecord(p.head)
	if n == 0 {
		if p.broken = len(p.head) == wire.MaxRecord; p.broken {
			in.malformed++
		}
		return nil
	}
	if in.forUs(rec) {
		p.size = min(n+rec.Size, growthStart)
		p.record = append(in.allocate(p.size), p.head[:n]...)
		in.unfinished += p.size
	}
	p.head, p.missing = p.head[:0], rec.Size
	return in.extend(origin, payload[n-had:])
}

func (in *inbox) extend(origin int, payload []byte) (rest []byte) {
	p := &in.partial[origin]
	n := min(p.missing, len(payload))
	if p.record != nil {
		if have := len(p.record); have+n > p.size {
			larger := min(have+p.missing, 5*have)
			in.unfinished += larger - p.size
			p.record, p.size = append(make([]byte, 0, larger), p.record...), larger
		}
		p.record = append(p.record, payload[:n]...)
	}
	if p.missing -= n; p.missing == 0 && p.record != nil {
		in.unfinished -= p.size
		in.emit(origin, p.record, 1)
		p.record = nil
	}
	return payload[n:]
}

// room is what is left of the slab.
func (in *inbox) room() int { return cap(in.slab) - len(in.slab) }

// allocate returns an empty slice for n bytes. In a slab its capacity reaches beyond them, for adjoins.
func (in *inbox) allocate(n int) []byte {
	if n > in.room() {
		if n > maxInSlab {
			return make([]byte, 0, n)
		}
		// Slabs start small, for most members never receive much.
		in.slab = make([]byte, 0, min(max(2*cap(in.slab), n), slabSize))
	}
	at := len(in.slab)
	in.slab = in.slab[:at+n]
	return in.slab[at:at]
}

// adjoins reports whether b starts in memory where a ends.
func adjoins(a, b []byte) bool { return len(a) < cap(a) && &a[:len(a)+1][len(a)] == &b[0] }
