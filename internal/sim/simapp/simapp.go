// Package simapp runs an application's state machine on the simulated stack, and
// gives its swarm a runner and faults. It is for tests only.
package simapp

import (
	"fmt"
	"math"
	"slices"
	"strings"
	"time"

	"github.com/clique-mesh/clique"
	"github.com/clique-mesh/clique/internal/sim"
)

// A Message is what a machine wants sent.
type Message struct {
	Data []byte
	clique.Options
}

// sendable admits the applications' own type for Message, which cannot be imported here.
type sendable interface {
	~struct {
		Data []byte
		clique.Options
	}
}

// A Machine is driven as the applications' pump drives it.
type Machine[M sendable] interface {
	Handle(now time.Duration, ev clique.Event)
	Tick(now time.Duration) (out []M, deadline time.Duration, err error)
}

// A Node is one process: a member and the machine that reads it.
type Node struct {
	*sim.Member
	Err    error         // why the machine stopped, which crashes the member
	OnSend func(Message) // sees each message as it leaves the machine
	Lag    time.Duration // the most that a message then waits for its Send

	w              *sim.World
	tick           func(now time.Duration) (time.Duration, error)
	born           time.Duration
	wakeAt, sentAt time.Duration
	pausedUntil    time.Duration
}

// Start runs m on a new member.
func Start[M sendable](w *sim.World, host string, m Machine[M]) *Node {
	n := &Node{Member: w.Start(host), w: w, born: w.Now(), wakeAt: math.MaxInt64}
	n.tick = func(now time.Duration) (time.Duration, error) {
		out, deadline, err := m.Tick(now)
		for _, msg := range out {
			n.send(Message(msg))
		}
		return deadline, err
	}
	n.OnView = func(v sim.View) {
		n.Call(func(now time.Duration) {
			m.Handle(now, &clique.View{
				ID: clique.ViewID(v.ID), Self: member(n.Member),
				Members: members(v.Members), Joined: members(v.Joined), Together: members(v.Together),
			})
		})
	}
	n.OnMessage = func(msg sim.Message) {
		n.Call(func(now time.Duration) {
			m.Handle(now, &clique.Message{
				From: member(msg.From), View: clique.ViewID(n.View().ID), Data: append([]byte{}, msg.Data...),
				Stream: msg.Stream, Total: msg.Total, Direct: msg.Direct,
			})
		})
	}
	return n
}

// member names a member after its host, up to any '/'. So "a" and "a/twin" are namesakes.
func member(m *sim.Member) clique.Member {
	name, _, _ := strings.Cut(m.Host.Name, "/")
	return clique.Member{ID: clique.MemberID(m.Name), Name: name}
}

func members(all []*sim.Member) (list []clique.Member) {
	for _, m := range all {
		list = append(list, member(m))
	}
	return list
}

// Call gives the machine an input, and ticks it.
func (n *Node) Call(input func(now time.Duration)) {
	if n.Stopped() {
		return
	}
	now := n.w.Now() - n.born
	input(now)
	deadline, err := n.tick(now)
	if err != nil {
		n.w.Logf("%s stops: %v", n.Name, err)
		n.Err = err
		n.Crash()
	} else if deadline < n.wakeAt {
		n.wakeAt = deadline
		n.w.After(max(deadline-now, time.Microsecond), func() { n.wake(deadline) })
	}
}

func (n *Node) wake(at time.Duration) {
	if wait := n.pausedUntil - n.w.Now(); wait > 0 {
		n.w.After(wait, func() { n.wake(at) })
	} else if at == n.wakeAt {
		n.wakeAt = math.MaxInt64
		n.Call(func(time.Duration) {})
	}
}

// Pause stops the member and the machine's timers.
func (n *Node) Pause(d time.Duration) {
	if n.w.Now() > n.pausedUntil {
		n.pausedUntil = n.w.Now() + d
		n.Member.Pause(d)
	}
}

func (n *Node) send(msg Message) {
	if n.OnSend != nil {
		n.OnSend(msg)
	}
	opt := sim.Options{Stream: msg.Stream, Total: msg.Total}
	if msg.To != "" {
		i := slices.IndexFunc(n.w.Members, func(m *sim.Member) bool { return m.Name == string(msg.To) })
		if i < 0 {
			panic(fmt.Sprintf("%s sends to %q, who never was", n.Name, msg.To))
		}
		opt.To = n.w.Members[i]
	}
	n.sentAt = max(n.sentAt, n.w.Now()+n.w.Upto(n.Lag))
	n.w.After(n.sentAt-n.w.Now(), func() { n.Post(msg.Data, opt) })
}
