package transport

import (
	"bytes"

	"github.com/clique-mesh/clique/internal/wire"
)

const (
	// Small messages that arrive together share one allocation, and so keep each other alive.
	maxShared    = 128 << 10
	smallMessage = 8 << 10
	growthStart  = 1 << 20 // a larger message gets its memory as it arrives, not as it claims
)

// An inbox turns the payloads of released packets back into messages.
type inbox struct {
	backlog    *backlog
	view       *wire.View
	self       uint64
	partial    []partial // by origin
	unfinished int       // bytes in partial
	events     []Event
	spare      []Event
	pieces     [][]byte // of the last event, which are yet to be copied out of the cache
	gathered   int      // their bytes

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
	in.add(Event{View: view, From: view.Self}, 64*len(view.Members))
}

func (in *inbox) drain() []Event {
	in.flush()
	clear(in.spare)
	in.events, in.spare = in.spare[:0], in.events
	return in.spare
}

func (in *inbox) add(e Event, bytes int) {
	in.flush()
	in.events = append(in.events, e)
	in.messages += uint64(e.Messages)
	in.backlog.add(e.From, bytes)
}

// gather delivers whole messages, as part of the last event if it can. It keeps records until flush.
func (in *inbox) gather(origin int, records []byte, messages int) {
	sender := in.view.Sender(origin)
	if len(in.pieces) == 0 || in.events[len(in.events)-1].From != sender || in.gathered+len(records) > maxShared {
		in.add(Event{From: sender}, 0)
	}
	in.pieces, in.gathered = append(in.pieces, records), in.gathered+len(records)
	in.events[len(in.events)-1].Messages += messages
	in.messages += uint64(messages)
	in.backlog.extend(len(records))
}

// flush gives the last event its memory, which must happen before the cache reuses its own.
func (in *inbox) flush() {
	if len(in.pieces) > 0 {
		in.events[len(in.events)-1].Records = bytes.Join(in.pieces, nil) // unlike make, it need not clear the memory first
		clear(in.pieces)
		in.pieces, in.gathered = in.pieces[:0], 0
	}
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

// whole delivers the complete messages for us that payload starts with.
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
		in.gather(origin, payload[:end], messages)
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
		p.record = append(make([]byte, 0, min(n+rec.Size, growthStart)), p.head[:n]...)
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
		in.finish(origin, p.record)
		p.record = nil
	}
	return payload[n:]
}

func (in *inbox) finish(origin int, record []byte) {
	if in.unfinished -= cap(record); len(record) <= smallMessage {
		in.gather(origin, record, 1)
	} else {
		in.add(Event{From: in.view.Sender(origin), Records: record, Messages: 1}, len(record))
	}
}
