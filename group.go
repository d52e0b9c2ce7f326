package clique

import (
	"context"
	"errors"
)

// A Group is one member's handle on a room. Its methods are safe from any goroutine.
type Group struct{}

// Options choose how [Group.SendWith] delivers a message.
type Options struct {
	// Stream is a tag, so that several uses can share a room. Streams share one order.
	Stream uint16
	// Total asks for one sequence at all members that step between the same two views.
	Total bool
	// To makes the message direct: only that member delivers it. It is not
	// secret from the others.
	To MemberID
}

// A Receipt stands for one accepted message.
type Receipt struct{}

// Join enters a room. ctx bounds only the call.
func Join(ctx context.Context, room string, cfg Config) (*Group, error) {
	return nil, errors.ErrUnsupported
}

// Self returns this member.
func (g *Group) Self() Member { return Member{} }

// Discovered is closed once the member has looked for others and merged with those that answered.
func (g *Group) Discovered() <-chan struct{} { return nil }

// Send multicasts a copy of data in causal order. It waits while the window is full.
// An error means that the message was never sent.
func (g *Group) Send(ctx context.Context, data []byte) error { return errors.ErrUnsupported }

// SendWith is Send with options and a receipt.
func (g *Group) SendWith(ctx context.Context, data []byte, opt Options) (Receipt, error) {
	return Receipt{}, errors.ErrUnsupported
}

// Wait blocks until each addressee has acknowledged the message or departed.
// It returns those that departed first; they may or may not have the message.
func (r Receipt) Wait(ctx context.Context) (missing []Member, err error) {
	return nil, errors.ErrUnsupported
}

// Flush is [Receipt.Wait] for every message accepted since the previous Flush.
func (g *Group) Flush(ctx context.Context) (missing []Member, err error) {
	return nil, errors.ErrUnsupported
}

// Recv returns the next event. A ready event is returned even if ctx is done,
// so a cancelled ctx polls. After Leave it returns what was queued, then ErrClosed.
func (g *Group) Recv(ctx context.Context) (Event, error) { return nil, errors.ErrUnsupported }

// Stats returns a snapshot.
func (g *Group) Stats() Stats { return Stats{} }

// Leave sends all that was accepted, repairs until it is acknowledged, says BYE and closes.
func (g *Group) Leave(ctx context.Context) error { return errors.ErrUnsupported }

// Close stops the member at once, and may lose messages.
func (g *Group) Close() error { return nil }
