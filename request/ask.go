package request

import (
	"context"
	"errors"
	"fmt"

	"github.com/clique-mesh/clique"
)

// Ask sends a request to one member, which may be this one, and returns its reply.
func (d *Dispatcher) Ask(ctx context.Context, to clique.MemberID, data []byte) ([]byte, error) {
	if to == "" {
		return nil, fmt.Errorf("%w: %w", ErrDeparted, clique.ErrNotMember)
	}
	replies, err := d.ask(ctx, to, data, All)
	if err != nil {
		return nil, err
	}
	return replies[0].Data, nil
}

// AskAll sends a request to every member of the view, this one included, and
// returns as soon as enough of them have succeeded. The other handlers still run.
//
// If too few succeed, it returns once each member has answered or departed, or
// when ctx ends. Its error then joins the members' errors, with their names.
//
// Either way, the replies list the successes as they arrived, and then the failures.
func (d *Dispatcher) AskAll(ctx context.Context, data []byte, until Until) ([]Reply, error) {
	if until < All || until > First {
		return nil, fmt.Errorf("%w: request: %d is not All, Majority or First", clique.ErrConfig, until)
	}
	return d.ask(ctx, "", data, until)
}

func (d *Dispatcher) ask(ctx context.Context, to clique.MemberID, data []byte, until Until) ([]Reply, error) {
	if err := d.await(ctx, d.ready); err != nil {
		return nil, err
	}
	c := &call{until: until, done: make(chan struct{})}
	number, err := d.begin(c, to)
	if err != nil {
		return nil, err
	}
	if err := d.send(ctx, to, frame{kindRequest, number, data}); err != nil {
		d.end(number)
		if errors.Is(err, clique.ErrNotMember) {
			err = fmt.Errorf("%w: %w", ErrDeparted, err)
		}
		return nil, err
	}
	interrupted := d.await(ctx, c.done)

	d.mu.Lock()
	replies, err := c.result(interrupted)
	answered := c.addressed && len(c.pending) == 0
	d.mu.Unlock()
	switch {
	case answered:
		d.end(number)
	case err == nil:
		d.withdraw(to, frame{kind: kindForget, number: number})
	default:
		d.withdraw(to, frame{kind: kindCancel, number: number})
	}
	return replies, err
}

// begin enters a call before its request is sent, so that no departure passes it by.
func (d *Dispatcher) begin(c *call, to clique.MemberID) (number uint64, err error) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if len(d.calls) == maxRequests {
		return 0, ErrBusy
	}
	switch p := d.roster.find(to); {
	case p != nil && p.role == notServing:
		return 0, fmt.Errorf("%s: %w", p.Name, ErrNoHandler)
	case p != nil:
		c.address(p.Member)
	case to != "": // it may be in a view that we have yet to read
		c.address(clique.Member{ID: to})
	}
	d.lastCall++
	d.calls[d.lastCall] = c
	return d.lastCall, nil
}

// withdraw tells those who still owe a reply that none is wanted. The call keeps
// its place until then, which bounds what any member can owe this one.
func (d *Dispatcher) withdraw(to clique.MemberID, f frame) {
	// Unless the window is full, the frame is accepted before a Leave that follows the call.
	brief, cancel := context.WithTimeout(d.running, backlogPause)
	defer cancel()
	if !errors.Is(d.send(brief, to, f), context.DeadlineExceeded) {
		d.end(f.number)
		return
	}
	go func() {
		_ = d.send(d.running, to, f) // it fails only when one of the two has gone
		d.end(f.number)
	}()
}

func (d *Dispatcher) end(number uint64) {
	d.mu.Lock()
	defer d.mu.Unlock()
	delete(d.calls, number)
}

// address tells a call to all whom it has asked. It is called with d.mu held.
func (d *Dispatcher) address(c *call) {
	c.address(d.roster.members()...)
	for _, p := range d.roster.peers {
		if p.role == notServing {
			c.record(Reply{From: p.Member, Err: ErrNoHandler})
		}
	}
}

// fail ends every call's wait for a member. It is called with d.mu held.
func (d *Dispatcher) fail(m clique.Member, err error) {
	for _, c := range d.calls {
		c.record(Reply{From: m, Err: err})
	}
}
