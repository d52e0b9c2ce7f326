package gossip

import (
	"crypto/sha256"
	"crypto/subtle"
	"encoding/binary"
	"net/netip"
	"slices"
	"time"

	"github.com/clique-mesh/clique/internal/link/frame"
	"github.com/clique-mesh/clique/internal/link/pace"
)

// A contact is a node that has answered at an address.
type contact struct {
	node       uint32
	addr       netip.AddrPort
	since      time.Duration
	synced     time.Duration // when we last sent it the whole set
	introduced time.Duration // when we last multicast its address
	misses     int           // probes in a row that it lived through but did not answer

	wants   bool // our multicast does not reach it
	asked   bool // we last told it that its multicast does not reach us
	streams bool // it sends us its datagrams by unicast
}

// A pingBody is what a ping or an ack holds. Both have one size, so that an
// ack amplifies nothing.
type pingBody struct {
	token  token
	flags  byte
	digest uint32
}

// A token is the sender's clock in milliseconds, then a keyed hash of that and
// of the address that it was sent to.
type token [12]byte

const (
	pingSize = len(token{}) + 1 + 4

	flagWants    = 1 << 0 // your multicast does not reach me
	flagStreams  = 1 << 1 // I send you unicast
	flagUnsynced = 1 << 2 // nobody has sent me the set yet
	flagCheck    = 1 << 3 // your multicast has stopped: answer by that too, and start no handshake
)

func parsePingBody(b []byte) (m pingBody, ok bool) {
	if len(b) < pingSize {
		return m, false
	}
	b = b[copy(m.token[:], b):]
	m.flags, m.digest = b[0], binary.BigEndian.Uint32(b[1:])
	return m, true
}

func (g *Gossip) appendBody(now time.Duration, b []byte, k frame.Kind, t token, to uint32, flags byte) []byte {
	if !g.hearsMulticast(now, to) {
		flags |= flagWants
	}
	if c := g.byNode[to]; c != nil {
		if c.asked = flags&flagWants != 0; c.wants {
			flags |= flagStreams
		}
	}
	if !g.synced {
		flags |= flagUnsynced
	}
	b = append(append(frame.Begin(b, k, pingSize), t[:]...), flags)
	return binary.BigEndian.AppendUint32(b, g.set.digest)
}

func (g *Gossip) token(clock uint32, addr netip.AddrPort) (t token) {
	// The input has a fixed length, so a plain hash of secret and message is a sound MAC.
	var input [32 + 4 + 16 + 2]byte
	ip := addr.Addr().As16()
	copy(input[:], g.cfg.Secret[:])
	binary.BigEndian.PutUint32(input[32:], clock)
	copy(input[36:], ip[:])
	binary.BigEndian.PutUint16(input[52:], addr.Port())
	sum := sha256.Sum256(input[:])
	binary.BigEndian.PutUint32(t[:], clock)
	copy(t[4:], sum[:])
	return t
}

// sentTo reports whether we have lately sent t to addr.
func (g *Gossip) sentTo(now time.Duration, t token, addr netip.AddrPort) bool {
	clock := binary.BigEndian.Uint32(t[:])
	age := time.Duration(uint32(now.Milliseconds())-clock) * time.Millisecond
	want := g.token(clock, addr)
	return age <= max(g.cfg.FailAfter, slowest) && subtle.ConstantTimeCompare(t[:], want[:]) == 1
}

func (g *Gossip) appendPing(now time.Duration, b []byte, node uint32, to netip.AddrPort) []byte {
	return g.appendBody(now, b, frame.Ping, g.token(uint32(now.Milliseconds()), to), node, 0)
}

func (g *Gossip) ping(now time.Duration, node uint32, to netip.AddrPort) {
	g.scratch = g.appendPing(now, g.scratch[:0], node, to)
	g.cfg.Link.Unicast(now, to, g.scratch)
}

// sharedPortAt returns the shared port on the host of an address, if it is known and is another.
func (g *Gossip) sharedPortAt(own netip.AddrPort) (shared netip.AddrPort, ok bool) {
	return netip.AddrPortFrom(own.Addr(), g.sharedPort), g.sharedPort != 0 && g.sharedPort != own.Port()
}

// pingSharedPort pings the host of a node that does not answer at its own port.
// A firewall is likelier to let that in, and the answer opens the way.
func (g *Gossip) pingSharedPort(now time.Duration, node uint32, own netip.AddrPort) {
	if shared, ok := g.sharedPortAt(own); ok {
		g.ping(now, node, shared)
	}
}

// pingEither pings a node's own port on even turns, and its host's shared port on odd ones.
func (g *Gossip) pingEither(now time.Duration, node uint32, own netip.AddrPort, turn int) {
	if shared, ok := g.sharedPortAt(own); ok && turn%2 == 1 {
		own = shared
	}
	g.ping(now, node, own)
}

func (g *Gossip) contactAt(node uint32, addr netip.AddrPort) *contact {
	if c := g.byNode[node]; c != nil && c.addr == addr {
		return c
	}
	return nil
}

func (g *Gossip) onPing(now time.Duration, node uint32, from netip.AddrPort, proven bool, m pingBody) {
	c := g.contactAt(node, from)
	switch {
	case c == nil && (!dialable(from) || !g.strangers.Allow(now)):
		return
	case m.flags&flagCheck != 0:
		g.answerCheck(now, node, from, proven, m.token)
		return
	case c != nil:
		g.update(c, m)
	}
	g.scratch = g.appendBody(now, g.scratch[:0], frame.Ack, m.token, node, 0)
	if c == nil && len(g.contacts) < maxContacts {
		g.scratch = g.appendPing(now, g.scratch, node, from)
	}
	g.cfg.Link.Unicast(now, from, g.scratch)
	if c != nil && m.flags&flagUnsynced != 0 {
		g.sync(now, c)
	}
}

func (g *Gossip) onAck(now time.Duration, node uint32, from netip.AddrPort, proven bool, m pingBody) (valid bool) {
	if m.flags&flagCheck != 0 {
		if proven {
			g.checkAnswered(now, node, from, m.token)
		}
		return false
	}
	// The answer to a ping at the shared port comes from another address. A node
	// that does not know us sends a ping with it, which starts the handshake there.
	// Otherwise that is left to us.
	if !g.sentTo(now, m.token, from) {
		acquainted := g.byNode[node] != nil || m.flags&flagStreams != 0
		if acquainted && g.contactAt(node, from) == nil && dialable(from) && g.strangers.Allow(now) {
			g.ping(now, node, from)
		}
		return g.seedAnswered(now, node, m.token)
	}
	g.seedAnswered(now, node, m.token)
	c := g.byNode[node]
	known := c != nil
	if !known {
		if len(g.contacts) == maxContacts {
			return true
		}
		c = &contact{node: node, since: now, synced: now - g.round, introduced: pace.LongAgo}
		g.byNode[node], g.contacts = c, append(g.contacts, c)
		g.cfg.Logger.Debug("a peer answers by unicast", "address", from)
		g.start(now)
	}
	moved := known && c.addr != from
	if c.misses = 0; c.addr != from {
		c.addr = from
		g.retarget()
	}
	g.update(c, m)
	g.endProbe(node)
	if g.set.live(node) == nil || moved {
		g.set.write(now, node, from, false)
	}
	// A new contact may not accept our state until our own ack has reached it.
	if m.digest != g.set.digest && (known || g.isSeed(node)) {
		g.sync(now, c)
	}
	return true
}

// sync sends the whole set.
func (g *Gossip) sync(now time.Duration, c *contact) {
	if now-c.synced >= g.round/2 && g.syncs.Allow(now) {
		c.synced = now
		g.addMulticastNeighbours(now)
		g.sendState(now, c, false)
	}
}

func (g *Gossip) update(c *contact, m pingBody) {
	c.streams = m.flags&flagStreams != 0
	if wants := m.flags&flagWants != 0; wants != c.wants {
		c.wants = wants
		g.retarget()
	}
}

func (g *Gossip) retarget() {
	g.generation++
	g.targets = g.targets[:0]
	for _, c := range g.contacts {
		if c.wants {
			g.targets = append(g.targets, Target{c.node, c.addr})
		}
	}
}

func (g *Gossip) drop(now time.Duration, c *contact) {
	g.cfg.Logger.Debug("a peer no longer answers by unicast", "address", c.addr)
	delete(g.byNode, c.node)
	g.contacts = slices.DeleteFunc(g.contacts, func(o *contact) bool { return o == c })
	g.retarget()
	if e := g.set.live(c.node); e != nil {
		e.dials, e.dialAt = 0, now
	}
}

// reviewContacts drops the dead, and pings those that are silent, or send us
// unicast when they should not, or none when they should.
func (g *Gossip) reviewContacts(now time.Duration) {
	for _, c := range slices.Clone(g.contacts) {
		silence := g.silentFor(now, c.node)
		silent := silence >= g.cfg.FailAfter*4/7
		switch hears := g.hearsMulticast(now, c.node); {
		case silent && g.set.live(c.node) == nil, silence > 3*g.cfg.FailAfter:
			g.drop(now, c)
		case silent:
			g.ping(now, c.node, c.addr)
			g.pingSharedPort(now, c.node, c.addr)
		case c.streams == hears, c.asked == hears:
			g.ping(now, c.node, c.addr)
		}
	}
}
