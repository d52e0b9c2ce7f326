package gossip

import (
	"net/netip"
	"slices"
	"time"

	"github.com/clique-mesh/clique/internal/link/pace"
)

// maxDials is how often an address from the set is pinged in a row. After
// that, only probes try it.
const maxDials = 8

// A seed is a configured address. It is tried for as long as it does not answer.
type seed struct {
	addr     netip.AddrPort
	node     uint32
	answered bool // node is whoever did so last
	dials    int
	dialAt   time.Duration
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
		s.dials, s.dialAt = 0, now
		seeds = append(seeds, s)
	}
	if g.seeds = seeds; len(seeds) > 0 {
		g.start(now)
		g.dialAt = now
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
		if s := &g.seeds[i]; s.dials > 0 && g.sentTo(now, t, s.addr) {
			// It is there, so try again soon should the rest of the handshake be lost.
			s.node, s.answered, s.dialAt = node, true, min(s.dialAt, now+g.round/2)
			g.dialAt = min(g.dialAt, s.dialAt)
			return true
		}
	}
	return false
}

func (g *Gossip) isSeed(node uint32) bool {
	return slices.ContainsFunc(g.seeds, func(s seed) bool { return s.answered && s.node == node })
}

// dial pings the addresses that should answer and have not.
func (g *Gossip) dial(now time.Duration) {
	g.dialAt = pace.Never
	for i := range g.seeds {
		s := &g.seeds[i]
		if s.answered && g.synced && g.byNode[s.node] != nil && g.silentFor(now, s.node) < g.cfg.FailAfter*4/7 {
			s.dials = 0
			continue
		}
		to := g.cfg.Self // whose multicast we never hear
		if s.answered {
			to = s.node
		}
		g.dialOne(now, to, s.addr, &s.dials, &s.dialAt)
		if s.dials > maxDials && !s.warned && len(g.contacts) == 0 {
			s.warned = true
			g.cfg.Logger.Warn("a peer does not answer; still trying", "address", s.addr)
		}
	}
	for _, e := range g.set.entries {
		switch {
		case e.removed, e.node == g.cfg.Self, g.byNode[e.node] != nil:
		case g.hearsMulticast(now, e.node): // if it misses ours, it will dial
			e.dials = 0
		case e.dials < maxDials:
			g.dialOne(now, e.node, e.addr, &e.dials, &e.dialAt)
		}
	}
}

func (g *Gossip) dialOne(now time.Duration, node uint32, addr netip.AddrPort, dials *int, at *time.Duration) {
	if now >= *at {
		if g.dials.Allow(now) {
			g.ping(now, node, addr)
			*dials = min(*dials, maxDials) + 1
		}
		*at = now + pace.Around(g.cfg.Rand, min(g.round/16<<*dials, g.round))
	}
	g.dialAt = min(g.dialAt, *at)
}

// pingRemoved pings a removed node, in case it was only cut off. All nodes
// together do so about once in two rounds.
func (g *Gossip) pingRemoved(now time.Duration) {
	var tombstones []*entry
	for _, e := range g.set.entries {
		if e.removed && e.node != g.cfg.Self {
			tombstones = append(tombstones, e)
		}
	}
	if len(tombstones) > 0 && g.cfg.Rand.IntN(len(g.set.entries)-len(tombstones)+1) <= 1 {
		e := tombstones[g.cfg.Rand.IntN(len(tombstones))]
		g.ping(now, e.node, e.addr)
	}
}
