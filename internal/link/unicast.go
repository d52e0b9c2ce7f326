package link

import (
	"iter"
	"net/netip"
	"time"

	"github.com/clique-mesh/clique/internal/link/pace"
)

// fanOut sends a copy to every node that our multicast does not reach.
func (l *Link) fanOut(p *outgoing) {
	for i := range l.gossip.Targets() {
		l.toTarget(p, i)
	}
}

func (l *Link) toTarget(p *outgoing, i int) {
	t := l.gossip.Targets()[i]
	l.queue(1+2*len(l.ifaces)+i, l.copyFor(p, t.Node), Path{Addr: t.Addr})
}

// The mesh's timers assume that one frame reaches all. By unicast it takes one for
// each, and a crowd that took congestion for missing links would keep the channel
// full with its own control frames. So those copies have a budget.
const (
	controlRate  = 12 << 10 // bytes a second
	controlBurst = 2 * time.Second
	copyCost     = 64 // bytes of headers
)

// chargeControl accounts for the copies of a mesh frame, or of a flood that we volunteered for.
func (l *Link) chargeControl(now time.Duration, size int) {
	if copies := len(l.gossip.Targets()); copies > 0 {
		cost := time.Duration(copies*(size+copyCost)) * time.Second / controlRate
		l.controlAt = min(max(l.controlAt, now-controlBurst)+cost, now+l.cfg.FailAfter)
	}
}

// PeerAnswered reports whether a configured peer has ever answered.
func (l *Link) PeerAnswered(peer netip.AddrPort) bool { return l.gossip.Answered(peer) }

// gossipLink is the link as package gossip sees it.
type gossipLink struct{ l *Link }

func (g gossipLink) Unicast(now time.Duration, to netip.AddrPort, frames []byte) {
	g.l.unicast(now, to, frames)
}

func (g gossipLink) Broadcast(now time.Duration, frames []byte) {
	g.l.broadcast(now, &content{frames: frames}, false)
}

func (g gossipLink) LastHeard(node uint32) (direct, multicast time.Duration) {
	if p := g.l.peers.find(node); p != nil {
		return p.heard, p.multicast
	}
	return pace.LongAgo, pace.LongAgo
}

func (g gossipLink) Proven() iter.Seq2[uint32, netip.AddrPort] {
	return func(yield func(uint32, netip.AddrPort) bool) {
		for _, p := range g.l.peers.proven {
			if !yield(p.node, p.addr) {
				return
			}
		}
	}
}
