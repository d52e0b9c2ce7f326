package request

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/clique-mesh/clique"
)

// backlogPause is the wait for the reading to catch up after ErrBacklog.
const backlogPause = 10 * time.Millisecond

// Config describes one member. With the zero Config it only asks.
type Config struct {
	// Handler answers the requests that this member gets.
	Handler Handler
	// OnEvent gets every view, and every message that is not this package's. It
	// takes the place of a Recv loop: it must return promptly, and must not call
	// the Dispatcher, which waits for it.
	OnEvent func(clique.Event)
}

// A Dispatcher makes and answers one member's requests. Its methods are safe from any goroutine.
type Dispatcher struct {
	group   *clique.Group
	handler Handler
	onEvent func(clique.Event)

	running          context.Context // ends with the group
	ready            chan struct{}   // closed once we have read the view of Discovered
	toGreet, toWatch chan struct{}   // somebody has joined

	mu       sync.Mutex
	roster   roster
	calls    map[uint64]*call
	lastCall uint64
	jobs     map[clique.MemberID]map[uint64]job // by caller and number
	load     load
}

// Open starts to read g, and must be its only reader from the first event on.
// The Dispatcher stops when g leaves or is closed. It uses stream 0x5251, and
// the program may send on any other.
func Open(g *clique.Group, cfg Config) (*Dispatcher, error) {
	poll, cancel := context.WithCancel(context.Background())
	cancel()
	first, err := g.Recv(poll)
	if errors.Is(err, clique.ErrClosed) {
		return nil, err
	}
	if v, ok := first.(*clique.View); !ok || len(v.Members) > 1 {
		return nil, fmt.Errorf("%w: request: the group has another reader", clique.ErrConfig)
	}
	running, stop := context.WithCancel(context.Background())
	d := &Dispatcher{
		group: g, handler: cfg.Handler, onEvent: cfg.OnEvent, running: running,
		ready: make(chan struct{}), toGreet: make(chan struct{}, 1), toWatch: make(chan struct{}, 1),
		calls: map[uint64]*call{}, jobs: map[clique.MemberID]map[uint64]job{},
	}
	go func() {
		defer stop()
		for ev, err := first, error(nil); err == nil; ev, err = g.Recv(running) {
			if !d.route(ev) && d.onEvent != nil {
				d.onEvent(ev)
			}
		}
	}()
	go d.greet()
	go d.watch()
	return d, nil
}

// Members returns the members of the view, this one included. Like a request, it
// first waits until the member has looked for others: see [clique.Group.Discovered].
func (d *Dispatcher) Members(ctx context.Context) ([]clique.Member, error) {
	if err := d.await(ctx, d.ready); err != nil {
		return nil, err
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.roster.members(), nil
}

// route reports whether the event is for this package alone.
func (d *Dispatcher) route(ev clique.Event) bool {
	d.mu.Lock()
	defer d.mu.Unlock()
	switch ev := ev.(type) {
	case *clique.View:
		// One that has left and joined at once may have missed the request, or we its reply.
		for _, m := range ev.Left {
			d.fail(m.Member, ErrDeparted)
			d.abandon(m.ID)
		}
		d.install(ev)
	case *clique.Message:
		if ev.Stream != stream {
			return false
		}
		if f, ok := parseFrame(ev.Data); ok {
			d.receive(ev.From, f)
		}
		return true
	}
	return false
}

func (d *Dispatcher) receive(from clique.Member, f frame) {
	own, c := from.ID == d.group.Self().ID, d.calls[f.number]
	switch f.kind {
	case kindServing:
		d.learn(d.roster.find(from.ID), serving)
	case kindNotServing:
		d.learn(d.roster.find(from.ID), notServing)
	case kindMark:
		if own {
			d.reach(f.number)
		}
	case kindRequest:
		if own && c != nil && !c.addressed {
			d.address(c)
		}
		if d.handler != nil {
			d.serve(from, f)
		}
	case kindCancel, kindForget:
		d.dismiss(from.ID, f)
	case kindReply, kindFailure, kindBusy:
		if c != nil {
			c.record(reply(from, f))
		}
	}
}

// send never runs on the goroutine that reads, so it can wait ErrBacklog out.
func (d *Dispatcher) send(ctx context.Context, to clique.MemberID, f frame) error {
	data := f.encode()
	for {
		_, err := d.group.SendWith(ctx, data, clique.Options{Stream: stream, To: to})
		if !errors.Is(err, clique.ErrBacklog) {
			return err
		}
		time.Sleep(backlogPause)
	}
}

func (d *Dispatcher) await(ctx context.Context, c <-chan struct{}) error {
	select {
	case <-c:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	case <-d.running.Done():
		return clique.ErrClosed
	}
}
