package gossip

import (
	"encoding/binary"
	"net/netip"
	"slices"
	"time"

	"github.com/clique-mesh/clique/internal/link/frame"
	"github.com/clique-mesh/clique/internal/link/pace"
)

// A probe pings a node at each step, and after the first few asks others too.
const (
	probeSteps  = 8
	directSteps = 2
	maxProbes   = 8
	maxMisses   = 2 // probes, before a living node stops being a target
)

type probe struct {
	node    uint32
	step    int
	at      time.Duration
	helpers []*contact
	vouched bool
}

// startProbe picks the node to probe this round: at random, unless one has
// just missed a probe.
func (g *Gossip) startProbe(now time.Duration) {
	var candidates []uint32
	for _, e := range g.set.entries {
		if e.removed || e.node == g.cfg.Self || now-e.learned < g.grace() || g.probeOf(e.node) != nil {
			continue
		}
		if c := g.byNode[e.node]; c != nil && c.misses > 0 {
			candidates = append(candidates[:0], e.node)
			break
		}
		candidates = append(candidates, e.node)
	}
	if len(candidates) == 0 || len(g.probes) == maxProbes {
		return
	}
	node := candidates[g.cfg.Rand.IntN(len(candidates))]
	if c := g.byNode[node]; c != nil && c.wants || !g.hearsMulticast(now, node) {
		g.probes, g.probeAt = append(g.probes, probe{node: node, at: now}), now
	}
}

func (g *Gossip) probeOf(node uint32) *probe {
	if i := slices.IndexFunc(g.probes, func(p probe) bool { return p.node == node }); i >= 0 {
		return &g.probes[i]
	}
	return nil
}

func (g *Gossip) endProbe(node uint32) {
	g.probes = slices.DeleteFunc(g.probes, func(p probe) bool { return p.node == node })
}

// addrOf returns the best address that we have for a node which is not removed.
func (g *Gossip) addrOf(node uint32) (netip.AddrPort, bool) {
	if c := g.byNode[node]; c != nil {
		return c.addr, true
	}
	if e := g.set.live(node); e != nil {
		return e.addr, true
	}
	return netip.AddrPort{}, false
}

func (g *Gossip) runProbes(now time.Duration) {
	g.probeAt = pace.Never
	running := g.probes[:0]
	for _, p := range g.probes {
		if now < p.at || g.stepProbe(now, &p) {
			running, g.probeAt = append(running, p), min(g.probeAt, p.at)
		}
	}
	g.probes = running
}

// stepProbe reports whether the probe goes on.
func (g *Gossip) stepProbe(now time.Duration, p *probe) bool {
	addr, ok := g.addrOf(p.node)
	if !ok {
		return false
	}
	if p.step == probeSteps {
		g.judge(now, p, addr)
		return false
	}
	g.pingEither(now, p.node, addr, max(p.step, directSteps))
	if p.step == directSteps {
		p.helpers = g.choose(now, p.node)
	}
	if !p.vouched {
		for _, c := range p.helpers {
			g.sendNode(now, c, frame.Ask, p.node)
		}
	}
	p.step, p.at = p.step+1, now+g.cfg.FailAfter/14
	return true
}

// judge ends a probe that got no ack.
func (g *Gossip) judge(now time.Duration, p *probe, addr netip.AddrPort) {
	c := g.byNode[p.node]
	if p.vouched || g.silentFor(now, p.node) < g.cfg.FailAfter*4/7 {
		if c != nil {
			if c.misses++; c.misses >= maxMisses {
				g.drop(now, c)
			}
		}
		return
	}
	g.set.write(now, p.node, addr, true)
	if c != nil {
		g.drop(now, c)
	}
	g.spread(now)
}

func (g *Gossip) sendNode(now time.Duration, to *contact, k frame.Kind, node uint32) {
	g.scratch = binary.BigEndian.AppendUint32(frame.Begin(g.scratch[:0], k, 4), node)
	g.cfg.Link.Unicast(now, to.addr, g.scratch)
}

// onIndirect handles both halves of an indirect probe. A helper keeps no state:
// if it must ping first, it vouches when the question is repeated.
func (g *Gossip) onIndirect(now time.Duration, from *contact, k frame.Kind, body []byte) (ok bool) {
	if len(body) < 4 {
		return false
	}
	node := binary.BigEndian.Uint32(body)
	if k == frame.Ask && !g.cfg.Mute && g.byNode[node] == nil && g.hearsMulticast(now, node) {
		g.introduce(now, from)
	}
	switch {
	case k == frame.Vouch:
		if p := g.probeOf(node); p != nil {
			p.vouched = true
		}
	case g.cfg.Mute:
	case g.silentFor(now, node) < g.cfg.FailAfter/7:
		g.sendNode(now, from, frame.Vouch, node)
	default:
		if addr, ok := g.addrOf(node); ok && g.dials.Allow(now) {
			g.ping(now, node, addr)
		}
	}
	return true
}
