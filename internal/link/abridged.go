package link

import "time"

// SendAbridged is Send for a packet of which only one member needs the whole.
// Wherever the others get copies of their own, they get the abridged one. A
// multicast, and anything that a relay may pass on, is always whole. It reports
// whether anybody was sent the abridged packet.
func (l *Link) SendAbridged(now time.Duration, packet, abridged []byte, to uint32) bool {
	p := outgoing{content: l.wrap(now, packet, false)}
	if !l.mesh.Relaying() {
		p.abridged = abridgement{packet: abridged, except: to}
	}
	l.spread(now, &p, false)
	return p.abridged.encoded != nil
}

// An abridgement stands in for an own datagram's packet. It travels in a hop
// datagram that names the own one as its origin: one number, which is also a
// nonce, must never cover two contents.
type abridgement struct {
	packet  []byte
	except  uint32 // the wire id that gets the whole
	encoded []byte
}

// copyFor returns the datagram that one node gets of p by unicast.
func (l *Link) copyFor(p *outgoing, node uint32) []byte {
	a := &p.abridged
	if a.packet == nil || l.self.spent(kindHop) {
		return l.encode(p, markNone)
	}
	if peer := l.peers.find(node); peer == nil || peer.wireID == a.except {
		return l.encode(p, markNone)
	}
	if a.encoded == nil {
		a.encoded = l.encode(&outgoing{
			content: content{kind: kindHop, hasPacket: true, origin: p.stamp, wireID: p.wireID, packet: a.packet},
			stamp:   l.self.take(kindHop),
		}, markNone)
	}
	return a.encoded
}
