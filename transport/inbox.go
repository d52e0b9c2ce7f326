package transport

import (
	"bytes"

	"github.com/clique-mesh/clique/internal/wire"
)

const (
	// Small messages share slabs, which saves an allocation for each.
	slabSize    = 24 << 10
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

func (in *inbox) emit(origin int, records []byte, messages int) {
	sender := in.view.Sender(origin)
	in.events = append(in.events, Event{From: sender, Records: records})
	in.messages += uint64(messages)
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
			if payload = in.whole(origin, payload); len(payload) > 0 {
				payload = in.begin(origin, payload)
			}
		}
	}
}

func (in *inbox) forUs(rec wire.Record) bool { return rec.To == 0 || rec.To == in.self }

// whole delivers the run of complete messages for us that payload starts with.
func (in *inbox) whole(origin int, payload []byte) (rest []byte) {
	end, messages := 0, 0
	for {
		rec, n := wire.ParseRecord(payload[end:])
		if n == 0 || end+n+rec.Size > len(payload) || !in.forUs(rec) {
			break
		}
		end, messages = end+n+rec.Size, messages+1
	}
	if messages > 0 {
		in.emit(origin, in.clone(payload[:end]), messages)
	}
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
		p.record = append(in.allocate(min(n+rec.Size, growthStart)), p.head[:n]...)
		in.unfinished += cap(p.record)
	}
	p.head, p.missing = p.head[:0], rec.Size
	return in.extend(origin, payload[n-had:])
}

func (in *inbox) extend(origin int, payload []byte) (rest []byte) {
	p := &in.partial[origin]
	n := min(p.missing, len(payload))
	if p.record != nil {
		if have := len(p.record); have+n > cap(p.record) {
			larger := make([]byte, 0, min(have+p.missing, 5*have))
			in.unfinished += cap(larger) - cap(p.record)
			p.record = append(larger, p.record...)
		}
		p.record = append(p.record, payload[:n]...)
	}
	if p.missing -= n; p.missing == 0 && p.record != nil {
		in.unfinished -= cap(p.record)
		in.emit(origin, p.record, 1)
		p.record = nil
	}
	return payload[n:]
}

func (in *inbox) clone(b []byte) []byte {
	if len(b) > maxInSlab {
		return bytes.Clone(b) // unlike make, it does not clear the memory first
	}
	return append(in.allocate(len(b)), b...)
}

// allocate returns an empty slice with room for exactly n bytes.
func (in *inbox) allocate(n int) []byte {
	if n > maxInSlab {
		return make([]byte, 0, n)
	}
	if n > cap(in.slab)-len(in.slab) {
		// Slabs start small, for most members never receive much.
		in.slab = make([]byte, 0, min(max(2*cap(in.slab), n), slabSize))
	}
	at := len(in.slab)
	in.slab = in.slab[:at+n]
	return in.slab[at : at : at+n]
}
