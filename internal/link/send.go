package link

import (
	"encoding/binary"
	"net/netip"
	"time"
)

// Send copies a packet for everybody. With flood, neighbours pass it on even
// where they believe that nobody needs it. Equal packets of about MaxPacket
// bytes give datagrams of one size. A longer one is the caller's bug, and panics.
func (l *Link) Send(now time.Duration, packet []byte, flood bool) {
	l.spread(now, &outgoing{content: l.wrap(now, packet, flood)}, flood)
}

func (l *Link) wrap(now time.Duration, packet []byte, flood bool) content {
	if len(packet) > l.MaxPacket() {
		panic("link: packet exceeds MaxPacket")
	}
	c := content{hasPacket: true, flood: flood, wireID: l.wireID, packet: packet}
	if !l.cfg.Observer {
		c.frames = l.mesh.Piggyback(now, l.scratch[:0], !l.full(packet))
	}
	return c
}

// fullWithin is how close to MaxPacket a packet counts as bulk. Any shorter one has room for a hello.
const fullWithin = 32

// full reports whether a packet must go out as it is, to keep a run of datagrams alike.
func (l *Link) full(packet []byte) bool { return len(packet) > l.MaxPacket()-fullWithin }

// An outgoing is one numbered content on its way out. It is encoded once for each
// mark that it needs, however many paths it takes.
type outgoing struct {
	content
	stamp    stamp
	encoded  [marks][]byte
	abridged abridgement
}

// number gives p its stamp, unless the queue is full.
func (l *Link) number(now time.Duration, p *outgoing) bool {
	if l.out.full() {
		l.drops[dropQueueFull]++
		return false
	}
	if l.self.spent(p.kind) {
		l.renew(now)
		if p.kind == kindHop { // its route and its tokens were the old identity's
			return false
		}
	}
	if !p.hasPacket {
		l.stats.Control++
	}
	p.stamp = l.self.take(p.kind)
	return true
}

// broadcast sends an own datagram everywhere; with both, in both families.
func (l *Link) broadcast(now time.Duration, c *content, both bool) {
	l.spread(now, &outgoing{content: *c}, both)
}

func (l *Link) spread(now time.Duration, p *outgoing, both bool) {
	if !l.number(now, p) {
		return
	}
	both = both || l.cfg.Observer
	for i := range l.ifaces {
		iface := &l.ifaces[i]
		l.emit(now, p, i, both || iface.dual() && !l.full(p.packet) && iface.tryBoth(now, l.cfg.Rand), nil)
	}
	l.fanOut(p)
}

func (l *Link) multicast(now time.Duration, p *outgoing, iface int, both bool) {
	for f := ipv4; f <= ipv6; f++ {
		if m, ok := l.ifaces[iface].use(now, f, both); ok {
			l.queue(1+2*iface+int(f), l.encode(p, m), Path{Segment: l.ifaces[iface].segments[f]})
		}
	}
}

// unicast sends frames to one address.
func (l *Link) unicast(now time.Duration, to netip.AddrPort, frames []byte) {
	p := outgoing{content: content{kind: kindHop, frames: frames}}
	if l.number(now, &p) {
		l.queue(0, l.encode(&p, markNone), Path{Addr: to})
	}
}

func (l *Link) encode(p *outgoing, m mark) []byte {
	if l.cfg.Observer {
		m = markObserver
	}
	if p.encoded[m] != nil {
		return p.encoded[m]
	}
	f := p.flags(m)
	b := p.stamp.append(appendPrefix(l.out.reserve(m), f, l.tag))
	if l.box == nil {
		b = p.append(b)
	} else {
		b = l.box.Seal(f.lane(), p.append(binary.BigEndian.AppendUint32(b, l.self.salt)), sealedHeaderSize)
	}
	l.out.commit(m, b)
	p.encoded[m] = b
	return b
}

func (l *Link) queue(outlet int, data []byte, to Path) {
	l.stats.Sent++
	l.stats.SentBytes += uint64(len(data))
	l.out.add(outlet, Datagram{Data: data, Path: to})
}
