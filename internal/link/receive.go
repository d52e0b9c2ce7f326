package link

import (
	"time"

	"github.com/clique-mesh/clique/internal/link/frame"
)

// Receive returns the packet in d, if it has a new one, and its origin's wire id.
// It may overwrite d.Data, and the packet points into it. The link's own
// datagrams are dropped, but not those of another member with the same wire id.
func (l *Link) Receive(now time.Duration, d Datagram) (packet []byte, origin uint32, ok bool) {
	var c content
	f, from, ok := l.unwrap(now, &d, &c)
	if !ok {
		return nil, 0, false
	}
	p := l.peers.get(from.node)
	fresh := l.admit(now, p, f, from.seq, &d.Path)
	if !fresh {
		return nil, 0, false
	}
	l.receiveFrames(now, p, &d.Path, c.frames)
	if !c.hasPacket {
		return nil, 0, false
	}
	p.wireID = c.wireID
	return c.packet, c.wireID, true
}

// unwrap checks, opens and parses another link's datagram for this room.
// Until it has succeeded, nothing is remembered about the sender.
func (l *Link) unwrap(now time.Duration, d *Datagram, c *content) (f flags, from stamp, ok bool) {
	b := d.Data
	var t tag
	if len(b) >= prefixSize {
		f, t = parsePrefix(b)
	}
	// Looped-back datagrams are as many as those sent: they are not opened.
	if t == l.tag && len(b) >= l.header && f.version() == version && f.kind() <= kindHop {
		if from = parseStamp(b[prefixSize:]); l.sent(f.kind(), from) {
			l.drops[dropLooped]++
			return f, from, false
		}
	}
	l.stats.Received++
	l.stats.ReceivedBytes += uint64(len(b))

	switch {
	case len(b) < prefixSize || len(b) > MaxDatagram:
		l.drops[dropMalformed]++
	case f.version() != version:
		l.otherVersion(t, d.Path)
	case f.kind() == kindNotice:
		l.receiveNotice(now, t, *d)
	case t|tagSealed != l.tag|tagSealed:
		l.drops[dropForeign]++
	case f.kind() > kindNotice:
		l.drops[dropUnknownKind]++
	case len(b) <= openHeaderSize || t == l.tag && len(b) <= l.header:
		l.drops[dropMalformed]++
	case t != l.tag:
		l.refuse(now, d.Path)
	default:
		return f, from, l.open(now, f, from, d, c)
	}
	return f, from, false
}

func (l *Link) sent(k kind, s stamp) bool { return l.self.sent(k, s) || l.former.sent(k, s) }

func (l *Link) open(now time.Duration, f flags, from stamp, d *Datagram, c *content) (ok bool) {
	body := d.Data[l.header:]
	if l.box != nil {
		if body, ok = l.box.Open(f.lane(), d.Data, l.header); !ok {
			l.refuse(now, d.Path)
			return false
		}
	}
	if !c.parse(f, from, body) || len(c.packet) > l.MaxPacket() {
		l.drops[dropMalformed]++
		return false
	}
	if from.node == l.self.node { // and we never sent it: another link drew our node
		if !l.renewals.Allow(now) {
			l.drops[dropRateLimit]++
			return false
		}
		l.renew(now)
	}
	return true
}

func (l *Link) otherVersion(t tag, from Path) {
	l.drops[dropVersion]++
	if t|tagSealed == l.tag|tagSealed && !l.warnedVersion {
		l.warnedVersion = true
		l.cfg.Logger.Warn("others in this room speak another version of the protocol", "from", from.Addr)
	}
}

// admit reports whether a datagram from p is new, and learns from its path.
func (l *Link) admit(now time.Duration, p *peer, f flags, seq uint32, path *Path) (fresh bool) {
	w := &p.own
	if f.kind() == kindHop {
		if p.hop == nil {
			p.hop = new(window)
		}
		w = p.hop
	}
	if w.stale(seq) {
		if l.box != nil || now-p.active < l.cfg.FailAfter/4 {
			l.drops[dropStale]++
			return false
		}
		// In an open room one damaged number must not silence a sender for good.
		*w, p.direct = window{}, 0
	}
	fresh = w.admit(seq)
	if !fresh {
		l.drops[dropDuplicate]++
	}
	// A relayed copy may have come first, so a duplicate can still be news of the sender.
	if f.kind() == kindOwn && p.count(seq) || fresh {
		p.active, p.heard, p.addr = now, now, path.Addr
	}
	// A copy shows that its path works, but only while its sender lives.
	if now-p.heard < l.cfg.FailAfter/4 {
		if path.Segment == 0 {
			p.unicast = now
		} else if i, family := l.ports.find(path.Segment); i >= 0 {
			p.multicast, p.segment = now, path.Segment
			l.ports[i].observe(now, 3*l.cfg.FailAfter, family, f.mark(), &p.family)
		}
	}
	return fresh
}

func (l *Link) receiveFrames(now time.Duration, p *peer, path *Path, frames []byte) {
	for len(frames) > 0 {
		k, body, rest, ok := frame.Next(frames)
		switch {
		case !ok:
		case k == frame.Probe || k == frame.Echo:
			ok = l.receiveEcho(now, p, path.Addr, k, body)
		default:
			l.drops[dropUnknownFrame]++
		}
		if !ok {
			l.drops[dropMalformed]++
			return
		}
		frames = rest
	}
}
