// Package airtime finds out whether one multicast or a unicast copy for each
// neighbour takes less time on an interface. Wi-Fi sends multicast at its lowest
// rate, so the copies are often far cheaper.
//
// It times trains of datagrams that are sent back to back, after Keshav's packet
// pair (1991): they arrive as far apart as the channel takes to carry one. It
// measures only while the interface is busy, and whenever it is in doubt the
// answer is multicast. It is pure, and sees no packet.
package airtime

import (
	"log/slog"
	"math/rand/v2"
	"net/netip"
	"slices"
	"time"

	"github.com/clique-mesh/clique/internal/link/pace"
)

const (
	// maxNeighbours is the most that get copies. No radio makes more of them pay.
	maxNeighbours = 32

	slowest = 3500 * time.Millisecond // the longest FailAfter that the timers scale with
)

// A Link is what a Chooser needs of the layer around it.
type Link interface {
	// Unicast and Multicast copy frames into a datagram.
	Unicast(now time.Duration, to netip.AddrPort, frames []byte)
	Multicast(now time.Duration, frames []byte)
	// HasHiddenListener reports whether a node may rely on our multicast although
	// its own does not reach us. No copy would go to it.
	HasHiddenListener(now time.Duration) bool
}

// Config describes one interface.
type Config struct {
	Room      int // bytes of frames that fit a datagram
	FailAfter time.Duration
	Rand      *rand.Rand
	Logger    *slog.Logger
}

// A Neighbour is a node whose multicast arrives on the interface.
type Neighbour struct {
	Node uint32
	Addr netip.AddrPort

	heard time.Duration
	warm  bool  // the host has had cause to resolve its address
	check gauge // that our unicast reaches it; only the answer's time counts
	train gauge // what a copy for it costs
}

// A Chooser decides for one interface.
type Chooser struct {
	cfg  Config
	step time.Duration // between reviews; the other timers are multiples of it

	neighbours []Neighbour
	last       int           // datagrams come in runs from one of them
	crowded    time.Duration // when a neighbour last found no place
	load       load
	multicast  gauge

	state     state
	reviewAt  time.Duration
	sent, due int           // our bytes since the last failed attempt, and how many allow the next
	shown     time.Duration // when we last multicast
	sentLarge time.Duration // and last sent more than half a datagram
	announced bool          // the log says that we use unicast
	scratch   []byte
}

type state byte

const (
	resting   state = iota // multicast, and nothing else
	measuring              // multicast, while an attempt finds out
	copying                // unicast, for as long as the measurements hold
)

// New returns a Chooser that knows nobody, and chooses multicast.
func New(cfg Config) *Chooser {
	return &Chooser{cfg: cfg, step: min(cfg.FailAfter, slowest) / 28, crowded: pace.LongAgo, reviewAt: pace.Never}
}

// Heard says that a node's multicast has arrived.
func (c *Chooser) Heard(now time.Duration, node uint32, from netip.AddrPort, size int) {
	c.load.add(size, true)
	n := c.find(node)
	if n == nil {
		if n = c.add(now, node); n == nil {
			return
		}
	}
	// An address that answers is kept, for a node may speak from several.
	if n.heard = now; n.Addr != from && !c.reaches(now, n) {
		*n = Neighbour{Node: node, Addr: from, heard: now, warm: n.warm}
	}
}

// HeardCopy says that a neighbour's unicast has arrived in place of a multicast.
func (c *Chooser) HeardCopy(size int) { c.load.add(size, false) }

// Knows reports whether a node is a neighbour here.
func (c *Chooser) Knows(node uint32) bool { return c.find(node) != nil }

func (c *Chooser) find(node uint32) *Neighbour {
	if c.last < len(c.neighbours) && c.neighbours[c.last].Node == node {
		return &c.neighbours[c.last]
	}
	for i := range c.neighbours {
		if c.neighbours[i].Node == node {
			c.last = i
			return &c.neighbours[i]
		}
	}
	return nil
}

// add returns nil if the table is full. Either way the newcomer needs our multicast from now on.
func (c *Chooser) add(now time.Duration, node uint32) *Neighbour {
	c.state = min(c.state, measuring)
	if len(c.neighbours) == maxNeighbours {
		c.crowded = now
		return nil
	}
	c.neighbours = append(c.neighbours, Neighbour{Node: node})
	return &c.neighbours[len(c.neighbours)-1]
}

func (c *Chooser) expire(now time.Duration) {
	c.neighbours = slices.DeleteFunc(c.neighbours, func(n Neighbour) bool {
		gone := now-n.heard > c.cfg.FailAfter
		if gone && n.check.tries > 0 { // its silence may be why the last attempt failed
			c.due = 0
		}
		return gone
	})
}

// Choose says how a packet of this size goes out: as copies for some neighbours,
// by multicast, or both. Now and then it is both, so that strangers find us and
// neighbours know that our multicast works. The list is valid until the next call of any method.
func (c *Chooser) Choose(now time.Duration, size int) (copies []Neighbour, multicast bool) {
	if rolled := c.load.roll(now); (c.load.addOwn(size) || rolled) && c.state == resting {
		c.reviewAt = now
	}
	if c.state == copying {
		copies = c.neighbours
	}
	if multicast = c.state != copying || now-c.shown >= 4*c.step; multicast {
		c.shown = now
	}
	if size > c.cfg.Room/2 {
		c.sentLarge = now
	}
	c.sent = min(c.sent+size, longestWait)
	c.load.add(size, multicast)
	return copies, multicast
}

// Deadline is when Tick is next needed.
func (c *Chooser) Deadline() time.Duration { return c.reviewAt }
