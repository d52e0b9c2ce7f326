// Package pump runs an application's pure state machine on a [clique.Group].
// It owns the goroutines and the clock, and uses only Clique's public API.
package pump

import (
	"context"
	"errors"
	"log/slog"
	"math"
	"sync"
	"time"

	"github.com/clique-mesh/clique"
)

// Never is the deadline of a machine that waits only for input.
const Never = time.Duration(math.MaxInt64)

const (
	maxQueued    = 4096 // messages that wait for the window
	backlogPause = 5 * time.Millisecond
)

// A Message is what a machine wants sent.
type Message struct {
	Data []byte
	clique.Options
}

// A Machine is a protocol without input or output. Times count from the start of Run.
type Machine interface {
	Handle(now time.Duration, ev clique.Event)
	// Tick follows every input, and is called again by the deadline. An error stops the machine.
	Tick(now time.Duration) (out []Message, deadline time.Duration, err error)
}

// A Call is an input from the machine's own process. It runs on the machine's goroutine.
type Call func(now time.Duration)

// Run drives m until ctx ends, m fails or g closes, and says which. It takes all of g's events.
//
// Reading, sending and the machine have a goroutine each, so a full window
// delays neither the timers nor the reading that will open it again.
func Run(ctx context.Context, g *clique.Group, m Machine, calls <-chan Call, log *slog.Logger) error {
	var wg sync.WaitGroup
	defer wg.Wait()
	ctx, stop := context.WithCancelCause(ctx)
	defer stop(nil)

	events, queue := make(chan clique.Event), make(chan Message, maxQueued)
	wg.Go(func() { stop(receive(ctx, g, events)) })
	wg.Go(func() { stop(send(ctx, g, queue)) })

	start, timer := time.Now(), time.NewTimer(Never)
	defer timer.Stop()
	for dropping := false; ; {
		select {
		case <-ctx.Done():
			return context.Cause(ctx)
		case ev := <-events:
			m.Handle(time.Since(start), ev)
		case call := <-calls:
			call(time.Since(start))
		case <-timer.C:
		}
		out, deadline, err := m.Tick(time.Since(start))
		if err != nil {
			return err
		}
		for _, msg := range out {
			select {
			case queue <- msg:
				dropping = false
			default:
				if !dropping {
					log.Warn("the room takes messages too slowly; dropping some", "queued", maxQueued)
				}
				dropping = true
			}
		}
		timer.Reset(deadline - time.Since(start))
	}
}

func receive(ctx context.Context, g *clique.Group, events chan<- clique.Event) error {
	for {
		ev, err := g.Recv(ctx)
		if err != nil {
			return err
		}
		select {
		case events <- ev:
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

func send(ctx context.Context, g *clique.Group, queue <-chan Message) error {
	for {
		select {
		case msg := <-queue:
			if err := sendOne(ctx, g, msg); err != nil {
				return err
			}
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

func sendOne(ctx context.Context, g *clique.Group, msg Message) error {
	for {
		_, err := g.SendWith(ctx, msg.Data, msg.Options)
		if errors.Is(err, clique.ErrNotMember) {
			return nil // the machine is about to read the view that says so
		}
		if !errors.Is(err, clique.ErrBacklog) {
			return err
		}
		select {
		case <-time.After(backlogPause): // the reader is catching up meanwhile
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}
