package gossip

import (
	"net/netip"
	"slices"
	"time"

	"github.com/clique-mesh/clique/internal/link/frame"
	"github.com/clique-mesh/clique/internal/link/pace"
)

// An address from the set is pinged maxDials times in a row, and after that only
// by probes. So many unanswered pings bring in its host's shared port, and so
// many a question to the first contacts, who may then introduce us.
const (
	maxDials        = 8
	dialsToShared   = 2
	dialsToQuestion = 3

	// Once there is a contact, the seeds that stay silent share so many pings a round.
	spareDials = 4
)

// A seed is a configured address. It is tried for as long as it does not answer.
type seed struct {
	addr     netip.AddrPort
	node     uint32
	answered bool // node is whoever did so last
	dials    int
	dialAt   time.Duration
	warned   bool
}

// SetSeeds sets the configured addresses, and the port that the members of a host
// share. Call it whenever the host's network has changed, since our own address may have.
func (g *Gossip) SetSeeds(now time.Duration, addrs []netip.AddrPort, sharedPort uint16) {
	g.sharedPort = sharedPort
	if len(addrs) > maxSeeds && len(g.seeds) < maxSeeds {
		g.cfg.Logger.Warn("the peers have too many addresses; some are not tried", "limit", maxSeeds)
	}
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
		g.pingSharedPort(now, c.node, c.addr) // its firewall does not know a new address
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

// Answered reports whether a ping to a configured address has ever been answered, from wherever.
func (g *Gossip) Answered(addr netip.AddrPort) bool {
	return slices.ContainsFunc(g.seeds, func(s seed) bool { return s.answered && s.addr == addr })
}

func (g *Gossip) isSeed(node uint32) bool {
	return slices.ContainsFunc(g.seeds, func(s seed) bool { return s.answered && s.node == node })
}

// dial pings the addresses that should answer and have not.
func (g *Gossip) dial(now time.Duration) {
	g.dialAt = pace.Never
	g.dialSeeds(now)
	for _, e := range g.set.entries {
		switch c := g.byNode[e.node]; {
		case e.removed, e.node == g.cfg.Self:
		case c != nil && (c.addr == e.addr || g.silentFor(now, e.node) < g.round): // else it may have moved
		case g.hearsMulticast(now, e.node): // if it misses ours, it will dial
			e.dials = 0
		case e.dials < maxDials && g.dialIsDue(now, &e.dials, &e.dialAt, g.round):
			g.dialEntry(now, e)
		}
	}
}

func (g *Gossip) dialSeeds(now time.Duration) {
	for i := range g.seeds {
		s := &g.seeds[i]
		if s.answered && g.synced && g.byNode[s.node] != nil && g.silentFor(now, s.node) < g.cfg.FailAfter*4/7 {
			s.dials = 0
			continue
		}
		to, every := g.cfg.Self, g.round // we never hear our own multicast
		if s.answered {
			to = s.node
		} else if s.dials > maxDials && len(g.contacts) > 0 {
			every = every * time.Duration(max(len(g.seeds)-1, spareDials)) / spareDials
		}
		if g.dialIsDue(now, &s.dials, &s.dialAt, every) {
			g.ping(now, to, s.addr)
		}
		if s.dials > maxDials && !s.warned && len(g.contacts) == 0 {
			s.warned = true
			g.cfg.Logger.Warn("a peer does not answer; still trying", "address", s.addr)
		}
	}
}

func (g *Gossip) dialEntry(now time.Duration, e *entry) {
	g.ping(now, e.node, e.addr)
	if e.dials > dialsToShared {
		g.pingSharedPort(now, e.node, e.addr)
	}
	if e.dials == dialsToQuestion+1 && !g.cfg.Mute {
		for _, c := range g.contacts[:min(len(g.contacts), fanout)] {
			g.sendNode(now, c, frame.Ask, e.node)
		}
	}
}

// dialIsDue counts a ping that is to be sent now. The pauses between them double, up to every.
func (g *Gossip) dialIsDue(now time.Duration, dials *int, at *time.Duration, every time.Duration) (due bool) {
	if now >= *at {
		if due = g.dials.Allow(now); due {
			*dials = min(*dials, maxDials) + 1
		}
		*at = now + pace.Around(g.cfg.Rand, min(every/16<<*dials, every))
	}
	g.dialAt = min(g.dialAt, *at)
	return due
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
		g.pingEither(now, e.node, e.addr, g.rounds/2)
	}
}
