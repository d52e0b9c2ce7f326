package gossip

import (
	"cmp"
	"net/netip"
	"slices"
	"time"

	"github.com/clique-mesh/clique/internal/link/frame"
	"github.com/clique-mesh/clique/internal/link/pace"
)

// A node that has only multicast neighbours runs no gossip, so it sends nothing
// that would open its firewall. Two things make it send: the introduction of a
// node that cannot reach it, and a neighbour that falls silent.

// introduce multicasts the address of a contact that cannot reach one of our neighbours.
func (g *Gossip) introduce(now time.Duration, c *contact) {
	if e := g.set.live(c.node); e != nil && now-c.introduced >= g.cfg.FailAfter && g.syncs.Allow(now) {
		c.introduced = now
		body := e.append(nil)
		g.cfg.Link.Broadcast(now, append(frame.Begin(g.scratch[:0], frame.Introduction, len(body)), body...))
	}
}

// Introduced takes the body of an introduction, and reports whether it was well
// formed. It counts only if its sender has shown that it knows us.
func (g *Gossip) Introduced(now time.Duration, from netip.AddrPort, proven bool, body []byte) (ok bool) {
	r, _, ok := parseRecord(body)
	if ok && proven && !r.removed && r.node != g.cfg.Self && g.learn(now, r, from) {
		g.start(now)
	}
	return ok
}

// Watch says that there is a proven neighbour, whose silence would matter.
func (g *Gossip) Watch(now time.Duration) {
	if g.watchAt == pace.Never && !g.cfg.Mute {
		g.watchAt = now + g.cfg.FailAfter/2
	}
}

// dialLost pings neighbours that have fallen silent, in case only multicast has
// stopped. One contact is enough to start gossip, so about fanout
// nodes ping each. Both ends of a pair draw the same lot, and so both send.
func (g *Gossip) dialLost(now time.Duration) {
	lostAfter := g.cfg.FailAfter * 3 / 2 // by then the mesh has ruled out mere loss
	var lost []Target
	var living []netip.Addr
	g.watchAt = pace.Never
	for node, addr := range g.cfg.Link.Proven() {
		silence := g.silentFor(now, node)
		if silence >= lostAfter+2*g.cfg.FailAfter {
			continue
		}
		if g.Watch(now); silence < lostAfter {
			living = append(living, addr.Addr())
		} else if g.set.byNode[node] == nil && dialable(addr) {
			lost = append(lost, Target{node, addr})
		}
	}
	lot := func(t Target) uint32 { return record{node: t.Node ^ g.cfg.Self}.term() }
	lost = slices.DeleteFunc(lost, func(t Target) bool { return lot(t)%uint32(len(living)+1) >= fanout })
	slices.SortFunc(lost, func(a, b Target) int { return cmp.Compare(lot(a), lot(b)) })
	for _, t := range lost[:min(len(lost), fanout)] {
		g.ping(now, t.Node, t.Addr)
		if !slices.Contains(living, t.Addr.Addr()) { // or a neighbour there would answer for it
			g.pingSharedPort(now, t.Node, t.Addr)
		}
	}
}
