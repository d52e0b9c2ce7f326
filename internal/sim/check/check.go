// Package check judges a run against Clique's guarantees. It sees only what
// members sent and what they were delivered, and imports nothing of the
// protocol, so that the two cannot share a mistake.
//
// Members and views are strings. A restarted process is a new member. A message
// is its sender and a number, which counts that sender's accepted sends from 1.
//
// Report each member's sends and events in that member's order. The logs of
// different members may interleave in any way: a delivery that is reported
// before its send waits for it. Memory grows with the number of views, but not
// with the number of messages.
package check

import (
	"fmt"
	"slices"
	"sync"
)

// maxWaiting bounds the entries of one log that wait for a send in another.
const maxWaiting = 1 << 20

// A Guarantee is one of Clique's promises.
type Guarantee string

// The guarantees.
const (
	Integrity        Guarantee = "Integrity"
	FIFO             Guarantee = "FIFO"
	Causal           Guarantee = "Causal"
	SelfDelivery     Guarantee = "Self delivery"
	SameView         Guarantee = "Same view"
	VirtualSynchrony Guarantee = "Virtual synchrony"
	ViewAgreement    Guarantee = "View agreement"
	Together         Guarantee = "Together"
	Liveness         Guarantee = "Liveness"
	Stability        Guarantee = "Stability"
	TotalOrder       Guarantee = "Total order"
	Direct           Guarantee = "Direct"
)

// Bulk is added to the numbers of bulk messages, which are counted apart. They are
// judged as those of a second sender, "a/bulk", on whose messages nothing depends.
const Bulk = 1 << 62

// A Violation is a broken guarantee. In Detail, a#3 is the third message of a.
type Violation struct {
	Guarantee Guarantee
	Detail    string
}

func (v *Violation) Error() string { return string(v.Guarantee) + ": " + v.Detail }

func violation(g Guarantee, format string, args ...any) error {
	return &Violation{g, fmt.Sprintf(format, args...)}
}

// Options say how a message was sent.
type Options struct {
	Total bool
	To    string // the addressee of a direct message
	Bulk  bool
}

// A Message is one delivery, as its reader saw it.
type Message struct {
	From          string
	N             uint64
	View          string
	Total, Direct bool
	Corrupt       bool // the payload failed [Verify] or [Matches]
}

// A View is one change of membership, as its reader saw it.
type View struct {
	ID                              string
	Members, Joined, Together, Left []string
}

// A Checker judges one run, and keeps the first violation. Its methods are safe
// from any goroutine.
type Checker struct {
	mu      sync.Mutex
	err     error
	byName  map[string]*member
	members []*member
	views   map[string]*view
	woken   []*member // logs that may be able to go on
	unswept int       // sends since the last sweep
}

// New returns a Checker that has seen nothing.
func New() *Checker {
	return &Checker{byName: map[string]*member{}, views: map[string]*view{}}
}

// Send reports that a member's send was accepted, and returns the message's number.
func (c *Checker) Send(name string, opt Options) uint64 {
	c.mu.Lock()
	defer c.mu.Unlock()
	m := c.member(name)
	var to *member
	if opt.To != "" {
		to = c.member(opt.To)
	}
	if opt.Bulk {
		m.bulk.reported++
		c.report(m, entry{act: func() error { c.send(m.bulk, to, false); return nil }})
		return Bulk + m.bulk.reported
	}
	m.reported++
	c.report(m, entry{act: func() error { c.send(m, to, opt.Total); return nil }})
	return m.reported
}

// Deliver reports that a member was delivered a message.
func (c *Checker) Deliver(name string, msg Message) {
	c.mu.Lock()
	defer c.mu.Unlock()
	from := c.member(msg.From)
	if msg.N >= Bulk {
		from, msg.N = from.bulk, msg.N-Bulk
	}
	c.report(c.member(name), entry{from: from, msg: msg})
}

// Install reports that a member was delivered a view. The Checker may keep v's slices.
func (c *Checker) Install(name string, v View) {
	c.mu.Lock()
	defer c.mu.Unlock()
	m := c.member(name)
	c.report(m, entry{act: func() error { return c.install(m, v) }})
}

// End reports that a member has crashed or left, and that its log is complete.
func (c *Checker) End(name string) { c.end(name, false) }

// Truncate is End for a log that may lack its last entries, as that of a killed
// process does. The others may deliver messages whose sends it does not show.
func (c *Checker) Truncate(name string) { c.end(name, true) }

func (c *Checker) end(name string, truncated bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.closeLog(c.member(name), truncated)
}

func (c *Checker) closeLog(m *member, truncated bool) {
	if m.closed {
		return
	}
	c.report(m, entry{act: func() error {
		m.ended, m.truncated = true, truncated
		m.peers, m.news = nil, nil
		c.wake(m)
		return nil
	}})
	m.closed = true
}

// KeepTogether demands Stability: from this point of their logs on, none of
// these members may see another of them depart. It replaces the previous
// demand, so a call without names lifts it.
func (c *Checker) KeepTogether(names ...string) {
	c.mu.Lock()
	defer c.mu.Unlock()
	kept := c.lookup(names)
	for _, m := range c.members {
		if m.closed {
			continue
		}
		companions := kept
		if !slices.Contains(kept, m) {
			companions = nil
		}
		c.report(m, entry{act: func() error { m.companions = companions; return nil }})
	}
}

// Err returns the first [*Violation] so far, or nil.
func (c *Checker) Err() error {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.err
}

func (c *Checker) member(name string) *member {
	m := c.byName[name]
	if m == nil {
		m = &member{name: name, index: 2 * len(c.members)}
		m.owner, m.bulk = m, &member{name: name + "/bulk", index: m.index + 1, owner: m}
		c.byName[name] = m
		c.members = append(c.members, m)
	}
	return m
}

func (c *Checker) lookup(names []string) []*member {
	members := make([]*member, len(names))
	for i, name := range names {
		members[i] = c.member(name)
	}
	return members
}
