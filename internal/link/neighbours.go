package link

import (
	"cmp"
	"encoding/binary"
	"net/netip"
	"slices"
	"time"

	"github.com/clique-mesh/clique/internal/link/frame"
)

// A Neighbour is another member as this link hears it.
type Neighbour struct {
	Node    uint32         // tells neighbours apart
	WireID  uint32         // of its last packet
	Addr    netip.AddrPort // the source of its last datagram; invalid if only relayed
	Segment uint16         // where its multicast last arrived, or 0

	Multicast, Unicast bool    // how it has been heard lately; neither means through a relay
	Loss               float64 // the share of its datagrams that did not come directly

	// The rest is known only while Answered is set: it has lately answered Probe.
	Answered         bool
	HearsMyMulticast bool
	HearsMyUnicast   bool
	ReverseLoss      float64 // its Loss for this member
	RoundTrip        time.Duration
}

// echo is a neighbour's last answer to Probe.
type echo struct {
	at, roundTrip time.Duration
	ways, loss    byte
}

const (
	// A probe is as long as its echo, so that it amplifies nothing: the
	// prober's node, its clock in microseconds, the ways it is heard, its loss.
	echoSize = 10

	wayMulticast = 1 << 0
	wayUnicast   = 1 << 1
)

// lately is how long hearing a neighbour one way counts.
func (l *Link) lately() time.Duration { return 2 * l.cfg.FailAfter }

// Neighbours returns the members that have been heard lately, ordered by Node.
func (l *Link) Neighbours(now time.Duration) []Neighbour {
	var list []Neighbour
	for _, p := range l.peers.byNode {
		if now-p.active > l.lately() {
			continue
		}
		n := Neighbour{
			Node: p.node, WireID: p.wireID, Addr: p.addr, Segment: p.segment, Loss: float64(p.loss),
			Multicast: now-p.multicast <= l.lately(), Unicast: now-p.unicast <= l.lately(),
		}
		if e := p.echo; now-e.at <= l.lately() {
			n.Answered, n.RoundTrip, n.ReverseLoss = true, e.roundTrip, float64(e.loss)/255
			n.HearsMyMulticast, n.HearsMyUnicast = e.ways&wayMulticast != 0, e.ways&wayUnicast != 0
		}
		list = append(list, n)
	}
	slices.SortFunc(list, func(a, b Neighbour) int { return cmp.Compare(a.Node, b.Node) })
	return list
}

// Probe asks every neighbour how it hears this member, by multicast in both
// families and by unicast to each one known and each configured peer. The
// answers come by unicast and show in Neighbours.
// It is for diagnosis: call it a few times a second at most.
func (l *Link) Probe(now time.Duration) {
	probe := appendEcho(nil, frame.Probe, l.self.node, uint32(now.Microseconds()), 0, 0)
	l.broadcast(now, &content{frames: probe}, true)
	neighbours := l.Neighbours(now)
	for _, n := range neighbours {
		if n.Addr.IsValid() {
			l.unicast(now, n.Addr, probe)
		}
	}
	for _, seed := range l.seeds {
		if !slices.ContainsFunc(neighbours, func(n Neighbour) bool { return n.Addr.Addr() == seed.Addr() }) {
			l.unicast(now, seed, probe)
		}
	}
}

func appendEcho(b []byte, k frame.Kind, node, clock uint32, ways, loss byte) []byte {
	b = binary.BigEndian.AppendUint32(frame.Begin(b, k, echoSize), node)
	return append(binary.BigEndian.AppendUint32(b, clock), ways, loss)
}

func (l *Link) receiveEcho(now time.Duration, p *peer, from netip.AddrPort, k frame.Kind, body []byte) (ok bool) {
	if len(body) < echoSize {
		return false
	}
	node, clock := binary.BigEndian.Uint32(body), binary.BigEndian.Uint32(body[4:])
	switch {
	case k == frame.Echo:
		if node == l.self.node {
			roundTrip := time.Duration(uint32(now.Microseconds())-clock) * time.Microsecond
			p.echo = echo{at: now, roundTrip: roundTrip, ways: body[8], loss: body[9]}
		}
	case !from.IsValid():
	case l.echoes.Allow(now):
		var ways byte
		if now-p.multicast <= l.lately() {
			ways |= wayMulticast
		}
		if now-p.unicast <= l.lately() {
			ways |= wayUnicast
		}
		l.unicast(now, from, appendEcho(l.scratch[:0], frame.Echo, node, clock, ways, byte(p.loss*255)))
	default:
		l.drops[dropRateLimit]++
	}
	return true
}
