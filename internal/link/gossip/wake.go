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
	if g.runChecks(now); len(g.checks) > 0 {
		return
	}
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
		g.sendCheck(now, t)
		if shared, ok := g.sharedPortAt(t.Addr); ok && !slices.Contains(living, shared.Addr()) { // or a neighbour there would answer for it
			g.sendCheck(now, Target{t.Node, shared})
		}
	}
}

// A check follows a silent neighbour that answers by unicast. Most likely it has walked back
// into range, and gossip, which never stops while there are contacts, would only cost airtime.
type check struct {
	Target
	tries int
}

// checkTries is how many multicast answers must fail to come before the handshake starts.
const checkTries = 4

func (g *Gossip) sendCheck(now time.Duration, t Target) {
	g.scratch = g.appendBody(now, g.scratch[:0], frame.Ping, g.token(uint32(now.Milliseconds()), t.Addr), t.Node, flagCheck)
	g.cfg.Link.Unicast(now, t.Addr, g.scratch)
}

// answerCheck multicasts only for a node that knows us, so that a forged ping costs the room nothing.
func (g *Gossip) answerCheck(now time.Duration, node uint32, from netip.AddrPort, proven bool, t token) {
	g.scratch = g.appendBody(now, g.scratch[:0], frame.Ack, t, node, flagCheck)
	if proven && g.syncs.Allow(now) {
		g.cfg.Link.Broadcast(now, g.scratch)
	}
	g.cfg.Link.Unicast(now, from, g.scratch)
}

// checkAnswered starts to follow a neighbour. The answer to a check at its shared port comes from its own.
func (g *Gossip) checkAnswered(now time.Duration, node uint32, from netip.AddrPort, t token) {
	shared, _ := g.sharedPortAt(from)
	asked := g.sentTo(now, t, from) || g.sentTo(now, t, shared)
	known := slices.ContainsFunc(g.checks, func(c check) bool { return c.Node == node })
	if asked && !known && len(g.checks) < fanout && dialable(from) {
		g.checks = append(g.checks, check{Target{node, from}, 1})
		g.watchAt = min(g.watchAt, now+g.round)
	}
}

func (g *Gossip) runChecks(now time.Duration) {
	g.checks = slices.DeleteFunc(g.checks, func(c check) bool {
		return g.hearsMulticast(now, c.Node) || g.byNode[c.Node] != nil || c.tries == 2*checkTries
	})
	for i := range g.checks {
		c := &g.checks[i]
		if c.tries++; c.tries <= checkTries {
			g.sendCheck(now, c.Target)
		} else {
			g.ping(now, c.Node, c.Addr)
		}
		g.watchAt = now + g.round
	}
}
