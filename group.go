package clique

import (
	"context"
	"crypto/rand"
	"sync"
	"sync/atomic"
	"time"

	"github.com/clique-mesh/clique/internal/link"
	"github.com/clique-mesh/clique/internal/memory"
	"github.com/clique-mesh/clique/internal/stack"
)

// A Group is one member's handle on a room. Its methods are safe from any goroutine.
type Group struct {
	room       string
	self       Member
	stallAfter time.Duration
	largest    int
	start      time.Time
	carrier    link.Carrier
	inbox      inbox

	kick       chan struct{} // asks the loop for a step
	discovered chan struct{}
	done       chan struct{} // closed when the member stops
	stop       func() error  // does so, once
	stalled    atomic.Bool   // a sender waits for our reader
	lastSend   atomic.Int64  // a time.Duration since start

	mu                     sync.Mutex // guards what follows
	stack                  *stack.Stack
	ballast                ballast
	timer                  *time.Timer
	armed                  time.Duration // when the timer fires
	reads                  uint64        // that the stack has been told of
	flushed, bulkFlushed   uint64        // the last messages that Flush has answered for
	writable, bulkWritable signal
	stepped                signal
	leaving                bool
	closed                 bool

	writeMu sync.Mutex // keeps datagrams in order; taken while holding mu
}

// Join enters a room. It returns at once, with the member in a view of its own;
// views with the others follow. ctx bounds only the call.
func Join(ctx context.Context, room string, cfg Config) (*Group, error) {
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	settings, err := cfg.settings(room)
	if err != nil {
		return nil, err
	}
	carrier, err := cfg.open(ctx, room)
	if err != nil {
		return nil, err
	}
	_, _ = rand.Read(settings.Secret[:]) // cannot fail

	g := &Group{
		room: room, stallAfter: settings.StallAfter, start: time.Now(), carrier: carrier,
		kick: make(chan struct{}, 1), discovered: make(chan struct{}), done: make(chan struct{}),
		stack: stack.New(settings), timer: time.NewTimer(0),
	}
	g.self, g.largest = member(g.stack.Self()), g.stack.Largest()
	g.ballast.size = memory.Scale(ballastSize)
	g.inbox.ready = make(chan struct{}, 1)
	var loop sync.WaitGroup
	g.stop = sync.OnceValue(func() error {
		g.mu.Lock()
		g.closed, g.ballast = true, ballast{}
		g.mu.Unlock()
		close(g.done)
		loop.Wait()
		return carrier.Close()
	})
	carrier.Start(receiver{g})
	loop.Go(g.run)
	return g, nil
}

// Self returns this member.
func (g *Group) Self() Member { return g.self }

// Discovered is closed once the member has looked for others and merged with
// those that it heard. Recv has that view by then. It takes 0.8 s when nobody is there.
func (g *Group) Discovered() <-chan struct{} { return g.discovered }

// Leave sends all that was accepted, repairs until it is acknowledged, says BYE
// and closes. If ctx ends first, it says BYE, closes and returns ctx's error.
func (g *Group) Leave(ctx context.Context) error {
	g.mu.Lock()
	if g.closed {
		g.mu.Unlock()
		return ErrClosed
	}
	g.leaving = true
	g.stack.Leave()
	g.writable.raise()
	g.bulkWritable.raise()
	g.step()

	g.mu.Lock()
	err := g.await(ctx, g.stack.Left)
	if err != nil {
		g.stack.Abandon(g.now())
	}
	g.step()
	if closeErr := g.stop(); err == nil {
		err = closeErr
	}
	return err
}

// Close stops the member at once, and may lose messages. The others see it fail.
// It may be called again, and after Leave.
func (g *Group) Close() error {
	err := g.stop()
	g.inbox.discard()
	return err
}
