package gossip

import (
	"net/netip"
	"slices"
	"time"

	"github.com/clique-mesh/clique/internal/link/pace"
)

// maxKnocks is how often an address from hearsay is pinged in a row. After
// that, only probes try it.
const maxKnocks = 8

// A seed is a configured address. It is tried for as long as it does not answer.
type seed struct {
	addr     netip.AddrPort
	node     uint32
	answered bool // node is whoever did so last
	knocks   int
	knockAt  time.Duration
	warned   bool
}

// SetSeeds sets the configured addresses. Call it whenever the host's network
// has changed, since our own address may have.
func (g *Gossip) SetSeeds(now time.Duration, addrs []netip.AddrPort) {
	var seeds []seed
	for _, addr := range addrs[:min(len(addrs), maxSeeds)] {
		s := seed{addr: addr}
		if i := slices.IndexFunc(g.seeds, func(s seed) bool { return s.addr == addr }); i >= 0 {
			s = g.seeds[i]
		}
		s.knocks, s.knockAt = 0, now
		seeds = append(seeds, s)
	}
	if g.seeds = seeds; len(seeds) > 0 {
		g.start(now)
		g.knockAt = now
	}
	for _, c := range g.contacts {
		g.ping(now, c.node, c.addr)
	}
}

// Looped says that our own unicast came back from ip. A seed there is this
// host, and its silence is no cause for a warning.
func (g *Gossip) Looped(ip netip.Addr) {
	for i := range g.seeds {
		s := &g.seeds[i]
		s.warned = s.warned || s.addr.Addr() == ip
	}
}

func (g *Gossip) seedAnswered(now time.Duration, node uint32, t token) bool {
	for i := range g.seeds {
		if s := &g.seeds[i]; s.knocks > 0 && g.sentTo(now, t, s.addr) {
			// It is there, so try again soon should the rest of the handshake be lost.
			s.node, s.answered, s.knockAt = node, true, min(s.knockAt, now+g.round/2)
			g.knockAt = min(g.knockAt, s.knockAt)
			return true
		}
	}
	return false
}

func (g *Gossip) isSeed(node uint32) bool {
	return slices.ContainsFunc(g.seeds, func(s seed) bool { return s.answered && s.node == node })
}

// knock pings the addresses that should answer and have not.
func (g *Gossip) knock(now time.Duration) {
	g.knockAt = pace.Never
	for i := range g.seeds {
		s := &g.seeds[i]
		if s.answered && g.synced && g.byNode[s.node] != nil && g.silentFor(now, s.node) < g.cfg.FailAfter*4/7 {
			s.knocks = 0
			continue
		}
		to := g.cfg.Self // whose multicast we never hear
		if s.answered {
			to = s.node
		}
		g.knockOn(now, to, s.addr, &s.knocks, &s.knockAt)
		if s.knocks > maxKnocks && !s.warned && len(g.contacts) == 0 {
			s.warned = true
			g.cfg.Logger.Warn("a peer does not answer; still trying", "address", s.addr)
		}
	}
	for _, e := range g.set.entries {
		switch {
		case e.removed, e.node == g.cfg.Self, g.byNode[e.node] != nil:
		case g.hearsMulticast(now, e.node): // if it misses ours, it will knock
			e.knocks = 0
		case e.knocks < maxKnocks:
			g.knockOn(now, e.node, e.addr, &e.knocks, &e.knockAt)
		}
	}
}

func (g *Gossip) knockOn(now time.Duration, node uint32, addr netip.AddrPort, knocks *int, at *time.Duration) {
	if now >= *at {
		if g.knocks.Allow(now) {
			g.ping(now, node, addr)
			*knocks = min(*knocks, maxKnocks) + 1
		}
		*at = now + pace.Around(g.cfg.Rand, min(g.round/16<<*knocks, g.round))
	}
	g.knockAt = min(g.knockAt, *at)
}

// visitGrave pings a removed node, in case it was only cut off. All nodes
// together do so about once in two rounds.
func (g *Gossip) visitGrave(now time.Duration) {
	var graves []*entry
	for _, e := range g.set.entries {
		if e.removed && e.node != g.cfg.Self {
			graves = append(graves, e)
		}
	}
	if len(graves) > 0 && g.cfg.Rand.IntN(len(g.set.entries)-len(graves)+1) <= 1 {
		e := graves[g.cfg.Rand.IntN(len(graves))]
		g.ping(now, e.node, e.addr)
	}
}
