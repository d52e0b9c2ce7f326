package clique

import (
	"context"
	"sync"
	"sync/atomic"

	"github.com/clique-mesh/clique/internal/wire"
	"github.com/clique-mesh/clique/transport"
)

const (
	// creditEvery is how many bytes are read before the stack is told without being asked.
	creditEvery = 128 << 10
	// messageBatch is how many messages of one event are allocated together. Their data is so already.
	messageBatch = 256
)

// Recv returns the next event. A ready event is returned even if ctx is done,
// so a cancelled ctx polls. After Leave it returns what was queued, then ErrClosed.
//
// Every member must keep calling Recv: the slowest reader paces the group.
func (g *Group) Recv(ctx context.Context) (Event, error) {
	for stopped := error(nil); ; {
		ev, credit := g.inbox.pop(g.stalled.Load())
		if credit {
			g.requestStep()
		}
		switch {
		case ev != nil:
			return ev, nil
		case stopped != nil:
			return nil, stopped
		}
		select {
		case <-g.inbox.ready:
		case <-g.done:
			stopped = ErrClosed
		case <-ctx.Done():
			stopped = ctx.Err()
			if g.isDone() {
				stopped = ErrClosed
			}
		}
	}
}

func (g *Group) isDone() bool {
	select {
	case <-g.done:
		return true
	default:
		return false
	}
}

// An inbox holds what the stack has delivered, in the stack's compact form. The
// credit that the stack gives to senders bounds it.
type inbox struct {
	ready   chan struct{}
	swamped atomic.Bool // Send has returned ErrBacklog, and Recv has not caught up since

	mu       sync.Mutex
	events   []transport.Event
	first    int // events before this index are finished
	sleepers int // at least as many as the calls of Recv that wait for ready
	reads    uint64
	finished uint64
	uncredit int // bytes read since the stack last looked
	view     ViewID
	members  []Member
	messages []Message
	used     int // of those
}

func (in *inbox) push(events []transport.Event) bool {
	if len(events) == 0 {
		return false
	}
	in.mu.Lock()
	defer in.mu.Unlock()
	if in.first > len(in.events)/2 {
		n := copy(in.events, in.events[in.first:])
		clear(in.events[n:])
		in.events, in.first = in.events[:n], 0
	}
	in.events = append(in.events, events...)
	return true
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
	in.events, in.first = nil, 0
}

// pop returns the next event or nil, and whether the stack should be told now.
func (in *inbox) pop(stalled bool) (ev Event, credit bool) {
	in.mu.Lock()
	defer in.mu.Unlock()
	if in.first == len(in.events) {
		in.sleepers = min(in.sleepers+1, 1<<30)
		return nil, false
	}
	in.reads++
	e := &in.events[in.first]
	if e.View != nil {
		ev = in.enter(e.View)
	} else {
		ev = in.message(e)
	}
	if len(e.Records) == 0 {
		*e, in.messages, in.used = transport.Event{}, nil, 0
		in.first++
		in.finished++
		credit = stalled || in.uncredit >= creditEvery
	}
	if in.first == len(in.events) {
		in.swamped.Store(false)
	} else if in.sleepers > 0 && len(in.ready) == 0 { // one wake-up stands for many events, so pass it on
		in.sleepers--
		in.wake()
	}
	return ev, credit
}

func (in *inbox) message(e *transport.Event) *Message {
	rec, n := wire.ParseRecord(e.Records)
	end := n + rec.Size
	if in.used == len(in.messages) {
		in.messages, in.used = make([]Message, min(e.Messages, messageBatch)), 0
	}
	m := &in.messages[in.used]
	in.used++
	m.From, m.View, m.Data = in.members[e.From], in.view, e.Records[n:end:end]
	m.Stream, m.Total, m.Direct = rec.Stream, rec.Total, rec.To != 0
	e.Records, e.Messages = e.Records[end:], e.Messages-1
	in.uncredit += end
	return m
}

func (in *inbox) enter(v *wire.View) *View {
	view := newView(v)
	in.view, in.members = view.ID, append(in.members[:0], view.Members...)
	return view
}
