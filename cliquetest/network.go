// Package cliquetest is an in-memory network for testing programs that use Clique.
//
//	net := cliquetest.NewNetwork()
//	a, err := clique.Join(ctx, "room", clique.Config{Network: net.Host("a")})
//	b, err := clique.Join(ctx, "room", clique.Config{Network: net.Host("b")})
//	net.SetLoss(0.2)
//	net.SetRate(1_000_000)
//	net.Split("a")
//	net.Heal()
//
// The members run the whole protocol, but no socket is opened. Under
// [testing/synctest] a failure timeout takes no real time: make the network
// inside the bubble, and close every member before the test ends. The network
// itself needs no closing.
package cliquetest

import (
	"fmt"
	"math/rand/v2"
	"net/netip"
	"sync"
	"time"

	"github.com/clique-mesh/clique"
	"github.com/clique-mesh/clique/internal/link"
)

// A Network is one multicast segment. Its methods are safe from any goroutine,
// and apply to the datagrams that are sent after them.
type Network struct {
	mu            sync.Mutex
	rand          *rand.Rand
	loss          float64
	delay, jitter time.Duration
	channel       channel
	hosts         map[string]*host
	parts         int // made by Split
	carriers      []*carrier
	lastAddr      netip.Addr
}

// NewNetwork returns a network that loses nothing and has a delay of 1 ms.
func NewNetwork() *Network {
	return &Network{
		rand:     rand.New(rand.NewPCG(1, 1)),
		delay:    time.Millisecond,
		hosts:    map[string]*host{},
		lastAddr: netip.MustParseAddr("2001:db8::"),
	}
}

// Host returns the host of that name, for [clique.Config.Network]. Any number
// of members, of any rooms, may share a host.
func (n *Network) Host(name string) clique.Network {
	n.mu.Lock()
	defer n.mu.Unlock()
	return n.host(name)
}

// SetLoss sets the share of datagrams, from 0 to 1, that each receiver misses.
func (n *Network) SetLoss(share float64) {
	if !(share >= 0 && share <= 1) {
		panic(fmt.Sprintf("cliquetest: a loss of %v is not between 0 and 1", share))
	}
	n.mu.Lock()
	defer n.mu.Unlock()
	n.loss = share
}

// SetDelay makes each datagram take delay plus a random part of jitter. Jitter
// reorders datagrams.
func (n *Network) SetDelay(delay, jitter time.Duration) {
	if delay < 0 || jitter < 0 {
		panic("cliquetest: negative delay")
	}
	n.mu.Lock()
	defer n.mu.Unlock()
	n.delay, n.jitter = delay, jitter
}

// SetRate makes all hosts share one channel of that speed, as on a radio. Each
// datagram takes its turn, with 42 bytes added for headers, and is lost if it would
// wait more than half a second. A rate of 0, the default, is unlimited.
func (n *Network) SetRate(bitsPerSecond int) {
	if bitsPerSecond < 0 {
		panic("cliquetest: negative rate")
	}
	n.mu.Lock()
	defer n.mu.Unlock()
	n.channel.rate = bitsPerSecond
}

// Split cuts the named hosts off: they hear each other and nobody else. Each
// call makes one more part.
func (n *Network) Split(hosts ...string) {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.parts++
	for _, name := range hosts {
		n.host(name).part = n.parts
	}
}

// Heal undoes every Split. Loss, delay and rate stay as they are.
func (n *Network) Heal() {
	n.mu.Lock()
	defer n.mu.Unlock()
	for _, h := range n.hosts {
		h.part = 0
	}
}

type host struct {
	net  *Network
	part int
}

func (n *Network) host(name string) *host {
	if n.hosts[name] == nil {
		n.hosts[name] = &host{net: n}
	}
	return n.hosts[name]
}

// Open implements [link.Network].
func (h *host) Open(room string) (link.Carrier, error) {
	n := h.net
	n.mu.Lock()
	defer n.mu.Unlock()
	n.lastAddr = n.lastAddr.Next()
	c := &carrier{
		host: h, room: room, addr: netip.AddrPortFrom(n.lastAddr, 1),
		wake: make(chan struct{}, 1),
	}
	n.carriers = append(n.carriers, c)
	return c, nil
}

// transit returns how long one datagram takes to one receiver, unless it is lost.
func (n *Network) transit() (d time.Duration, ok bool) {
	if n.loss > 0 && n.rand.Float64() < n.loss {
		return 0, false
	}
	if n.jitter > 0 {
		d = time.Duration(n.rand.Int64N(int64(n.jitter)))
	}
	return n.delay + d, true
}
