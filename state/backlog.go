package state

import (
	"bytes"
	"encoding/gob"
	"fmt"
	"io"
	"sync"

	"github.com/clique-mesh/clique"
)

const (
	// segmentSize is how far the pump reads ahead of a replica that is not
	// merging, and how much of a longer backlog goes to disk at once.
	segmentSize = 256 << 10
	// itemOverhead is about what a message or a member takes in memory beside its data.
	itemOverhead = 128
)

// An item is an event or a mark. Its fields are exported for gob.
type item struct {
	Message *clique.Message
	View    *clique.View
	Mark    uint64
}

func (it item) size() int64 {
	switch {
	case it.Message != nil:
		return itemOverhead + int64(len(it.Message.Data))
	case it.View != nil:
		return itemOverhead * int64(1+len(it.View.Members))
	}
	return itemOverhead
}

// A backlog queues items from the pump to the replica.
//
// It is short, so that a slow replica paces the group as any slow reader does,
// except while a merge is due: then it grows on disk. Afterwards it admits one
// byte for every two applied, so the member catches up without ever stalling.
type backlog struct {
	mu      sync.Mutex
	changed sync.Cond
	closed  bool

	head     []item  // the oldest
	segments []int64 // the lengths of those in spool, from offset on
	spool    spool
	offset   int64
	tail     []item
	tailSize int64

	size   int64
	slack  int64 // what size may exceed segmentSize by
	merges int   // due or running
}

func newBacklog(d *disk) *backlog {
	b := &backlog{spool: spool{disk: d}}
	b.changed.L = &b.mu
	return b
}

// hold lifts the limit until resume.
func (b *backlog) hold() { b.update(func() { b.merges++ }) }

func (b *backlog) resume() {
	b.update(func() { b.merges, b.slack = b.merges-1, b.size })
}

// close ends all waiting. What is queued can still be popped.
func (b *backlog) close() { b.update(func() { b.closed = true }) }

func (b *backlog) update(change func()) {
	b.mu.Lock()
	defer b.mu.Unlock()
	change()
	b.changed.Broadcast()
}

func (b *backlog) push(it item) error {
	b.mu.Lock()
	defer b.mu.Unlock()
	for b.merges == 0 && b.size >= segmentSize+b.slack && !b.closed {
		b.changed.Wait()
	}
	b.changed.Broadcast()
	b.tail = append(b.tail, it)
	b.tailSize += it.size()
	b.size += it.size()
	if b.tailSize < segmentSize || b.merges == 0 && b.slack == 0 {
		return nil
	}

	var segment bytes.Buffer
	if err := gob.NewEncoder(&segment).Encode(b.tail); err != nil {
		return fmt.Errorf("state: spool messages: %w", err)
	}
	if _, err := b.spool.Write(segment.Bytes()); err != nil {
		return err
	}
	b.segments = append(b.segments, int64(segment.Len()))
	b.tail, b.tailSize = nil, 0
	return nil
}

// pop returns ErrClosed once the backlog is closed and empty.
func (b *backlog) pop() (item, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	for b.size == 0 {
		if b.closed {
			return item{}, clique.ErrClosed
		}
		b.changed.Wait()
	}
	if len(b.head) == 0 {
		if err := b.refill(); err != nil {
			return item{}, err
		}
	}
	it := b.head[0]
	b.head[0], b.head = item{}, b.head[1:]
	b.size -= it.size()
	b.slack = max(0, b.slack-it.size()/2)
	b.changed.Broadcast()
	return it, nil
}

func (b *backlog) refill() error {
	if len(b.segments) == 0 {
		b.head, b.tail, b.tailSize = b.tail, nil, 0
		return nil
	}
	b.head = nil
	if err := gob.NewDecoder(io.NewSectionReader(&b.spool, b.offset, b.segments[0])).Decode(&b.head); err != nil {
		return fmt.Errorf("state: read spooled messages: %w", err)
	}
	b.offset += b.segments[0]
	if b.segments = b.segments[1:]; len(b.segments) == 0 {
		b.spool.reset()
		b.offset = 0
	}
	return nil
}
