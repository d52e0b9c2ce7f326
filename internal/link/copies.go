package link

import (
	"net/netip"
	"slices"
	"time"

	"github.com/clique-mesh/clique/internal/link/airtime"
	"github.com/clique-mesh/clique/internal/link/gossip"
)

// emit sends a datagram on one interface: by multicast, or as unicast copies where
// those take less airtime. Copies go to the given nodes, or with nil to every neighbour.
func (l *Link) emit(now time.Duration, p *outgoing, iface int, both bool, to []uint32) {
	if !p.hasPacket { // the mesh's frames are few, and are there to test multicast
		l.multicast(now, p, iface, both)
		return
	}
	copies, multicast := l.ifaces[iface].airtime.Choose(now, l.header+len(p.packet))
	for i := range copies {
		if n := &copies[i]; (to == nil || slices.Contains(to, n.Node)) && !l.isTarget(n.Node) {
			l.stats.Copies++
			l.queue(1+2*len(l.ifaces)+len(l.gossip.Targets())+i, l.copyFor(p, n.Node), Path{Addr: n.Addr})
		}
	}
	if multicast || both {
		l.multicast(now, p, iface, both)
	}
}

// isTarget reports whether a node gets unicast anyway, because our multicast does not reach it.
func (l *Link) isTarget(node uint32) bool {
	return slices.ContainsFunc(l.gossip.Targets(), func(t gossip.Target) bool { return t.Node == node })
}

func (l *Link) newChooser(iface string) *airtime.Chooser {
	return airtime.New(airtime.Config{
		Room: maxFrames, FailAfter: l.cfg.FailAfter, Rand: l.cfg.Rand, Logger: l.cfg.Logger.With("interface", iface),
	})
}

func (l *Link) tickAirtime(now time.Duration) {
	if now >= l.stopwatch.Deadline() {
		l.stopwatch.Tick(now)
	}
	for i := range l.ifaces {
		if c := l.ifaces[i].airtime; now >= c.Deadline() {
			c.Tick(now, airtimeLink{l, i})
		}
	}
}

func (l *Link) airtimeDeadline() time.Duration {
	at := l.stopwatch.Deadline()
	for i := range l.ifaces {
		at = min(at, l.ifaces[i].airtime.Deadline())
	}
	return at
}

func (l *Link) receiveTrain(now time.Duration, path *Path, body []byte) (ok bool) {
	var via *airtime.Chooser
	if i, _ := l.ifaces.find(path.Segment); i >= 0 {
		via = l.ifaces[i].airtime
	}
	ok, refused := l.stopwatch.Handle(now, l.self.node, path.Addr, via, body)
	if refused {
		l.drops[dropRateLimit]++
	}
	return ok
}

// receiveTiming lets every interface look for the token, since a unicast does not say which it came by.
func (l *Link) receiveTiming(now time.Duration, p *peer, body []byte) (ok bool) {
	for i := range l.ifaces {
		if !l.ifaces[i].airtime.Answer(now, p.node, body) {
			return false
		}
	}
	return true
}

// airtimeLink is one interface of the link as package airtime sees it.
type airtimeLink struct {
	l     *Link
	iface int
}

func (a airtimeLink) Unicast(now time.Duration, to netip.AddrPort, frames []byte) {
	a.l.unicast(now, to, frames)
}

func (a airtimeLink) Multicast(now time.Duration, frames []byte) {
	if p := (outgoing{content: content{kind: kindHop, frames: frames}}); a.l.number(now, &p) {
		a.l.multicast(now, &p, a.iface, false)
	}
}

func (a airtimeLink) HasHiddenListener(now time.Duration) bool {
	l := a.l
	for node, p := range l.peers.byNode {
		if now-p.heard < l.cfg.FailAfter && !l.isTarget(node) &&
			!slices.ContainsFunc(l.ifaces, func(c iface) bool { return c.airtime.Knows(node) }) {
			return true
		}
	}
	return l.mesh.HeardOneWay()
}
