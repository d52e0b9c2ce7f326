package clique

import (
	"sync"
	"sync/atomic"

	"github.com/clique-mesh/clique/internal/wire"
	"github.com/clique-mesh/clique/transport"
)

const (
	// creditEvery is how many bytes are read before the stack is told without being asked.
	creditEvery = 128 << 10
	// messageBatch is how many messages of one event are allocated together.
	messageBatch = 256
)

// An inbox holds what the stack has delivered, in the stack's compact form. The
// credit that the stack gives to senders bounds it.
type inbox struct {
	ready   chan struct{}
	swamped atomic.Bool // Send has returned ErrBacklog, and Recv has not caught up since

	mu       sync.Mutex
	events   []transport.Event
	first    int // events before this index are finished
	sleepers int // the calls of Recv that wait for ready
	reads    uint64
	finished uint64
	uncredit int // bytes read since the stack last looked
	view     ViewID
	members  []Member
	messages []Message // for the first event
	used     int       // of those
}

// push returns the bytes that it has added, and at least one for each event.
func (in *inbox) push(events []transport.Event) (bytes int) {
	if len(events) == 0 {
		return 0
	}
	for i := range events {
		bytes += max(len(events[i].Records), 1)
	}
	in.mu.Lock()
	defer in.mu.Unlock()
	if in.first > len(in.events)/2 {
		n := copy(in.events, in.events[in.first:])
		clear(in.events[n:])
		in.events, in.first = in.events[:n], 0
	}
	in.events = append(in.events, events...)
	return bytes
}

func (in *inbox) wake() {
	select {
	case in.ready <- struct{}{}:
	default:
	}
}

// progress returns how many events Recv has returned, and how many of the stack's that finishes.
func (in *inbox) progress() (reads, finished uint64) {
	in.mu.Lock()
	defer in.mu.Unlock()
	in.uncredit = 0
	return in.reads, in.finished
}

func (in *inbox) readSince(reads uint64) bool {
	in.mu.Lock()
	defer in.mu.Unlock()
	return in.reads != reads
}

func (in *inbox) discard() {
	in.mu.Lock()
	defer in.mu.Unlock()
	in.events, in.first, in.messages, in.used = nil, 0, nil, 0
}

// pop returns the next event or nil, and whether the stack should be told now.
// A caller that gets nil counts as asleep until it calls again with woke.
func (in *inbox) pop(stalled, woke bool) (ev Event, credit bool) {
	in.mu.Lock()
	if woke {
		in.sleepers--
	}
	if in.first == len(in.events) {
		in.sleepers++
		in.mu.Unlock()
		return nil, false
	}
	in.reads++
	e := &in.events[in.first]
	if e.View != nil {
		ev = in.enter(e.View)
	} else {
		ev = in.message(e)
	}
	if e.Messages == 0 {
		in.finish()
		credit = stalled || in.uncredit >= creditEvery
	}
	if in.sleepers > 0 && in.first < len(in.events) { // one wake-up stands for many events, so pass it on
		in.wake()
	}
	in.mu.Unlock()
	return ev, credit
}

// giveUp ends the sleep of a caller that does not pop again.
func (in *inbox) giveUp() {
	in.mu.Lock()
	defer in.mu.Unlock()
	in.sleepers--
}

// message takes the next message off an event.
func (in *inbox) message(e *transport.Event) *Message {
	if in.used == len(in.messages) {
		in.messages, in.used = make([]Message, min(e.Messages, messageBatch)), 0
	}
	rec, n := wire.ParseRecord(e.Records)
	m, end := &in.messages[in.used], n+rec.Size
	m.From, m.View, m.Data = in.members[e.From], in.view, e.Records[n:end:end]
	m.Stream, m.Total, m.Direct = rec.Stream, rec.Total, rec.To != 0
	e.Records, e.Messages = e.Records[end:], e.Messages-1
	in.used++
	in.uncredit += end
	return m
}

// finish lets go of the first event.
func (in *inbox) finish() {
	in.events[in.first], in.messages, in.used = transport.Event{}, nil, 0
	in.finished++
	if in.first++; in.first == len(in.events) {
		in.swamped.Store(false)
	}
}

func (in *inbox) enter(v *wire.View) *View {
	view := newView(v)
	in.view, in.members = view.ID, append(in.members[:0], view.Members...)
	return view
}
