package link

import (
	"iter"
	"net/netip"
	"time"

	"github.com/clique-mesh/clique/internal/link/pace"
)

// fanOut sends a copy to every node that our multicast does not reach.
func (l *Link) fanOut(p *parcel) {
	for i := range l.gossip.Targets() {
		l.toTarget(p, i)
	}
}

func (l *Link) toTarget(p *parcel, i int) {
	l.queue(1+2*len(l.ports)+i, l.encode(p, markNone), Path{Addr: l.gossip.Targets()[i].Addr})
}

// gossipLink is the link as package gossip sees it.
type gossipLink struct{ l *Link }

func (g gossipLink) Unicast(now time.Duration, to netip.AddrPort, frames []byte) {
	g.l.unicast(now, to, frames)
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
