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
	sender := l.peers.get(from.node)
	sender.observer = l.cfg.Observer || f.mark() == markObserver
	if !l.admit(now, sender, &c, from.seq, f.mark(), &d) {
		return nil, 0, false
	}
	if len(c.frames) > 0 {
		l.receiveFrames(now, sender, &d.Path, &c)
	}
	if !c.hasPacket {
		return nil, 0, false
	}
	source := sender
	if c.kind == kindHop {
		if source = l.admitRelayed(now, &c); source == nil {
			return nil, 0, false
		}
		if source == sender { // an abridgement: the datagram that it stands for is not lost
			source.count(c.origin.seq, false)
		}
	}
	source.wireID = c.wireID
	if (c.flood || l.mesh.Relaying()) && !sender.observer {
		l.relay(now, &c, source, sender)
	}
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
			if l.drops[dropLooped]++; d.Path.Segment == 0 {
				l.gossip.Looped(d.Path.Addr.Addr())
			}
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
		l.refuse(now, parseStamp(b[prefixSize:]).node, d.Path)
	default:
		return f, from, l.open(now, f, from, d, c)
	}
	return f, from, false
}

func (l *Link) sent(k kind, s stamp) bool { return l.self.sent(k, s) || l.former.sent(k, s) }

// unseal returns what follows a datagram's header.
func (l *Link) unseal(now time.Duration, f flags, node uint32, d *Datagram) (body []byte, ok bool) {
	if l.box == nil {
		return d.Data[l.header:], true
	}
	if body, ok = l.box.Open(f.lane(), d.Data, l.header); !ok {
		l.refuse(now, node, d.Path)
	}
	return body, ok
}

func (l *Link) open(now time.Duration, f flags, from stamp, d *Datagram, c *content) bool {
	body, ok := l.unseal(now, f, from.node, d)
	if !ok {
		return false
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

// isNew asks one of p's windows about a number, and counts a refusal.
func (l *Link) isNew(now time.Duration, p *peer, w *window, seq uint32) bool {
	w.age(now, l.cfg.FailAfter)
	if w.stale(seq) || l.box != nil && seq <= w.overdue.at {
		if l.box != nil || now-w.moved < l.cfg.FailAfter/4 {
			l.drops[dropStale]++
			return false
		}
		// In an open room one damaged number must not silence a sender for good.
		*w, p.direct = window{}, 0
	}
	if !w.admit(seq) {
		l.drops[dropDuplicate]++
		return false
	}
	w.moved, p.active = now, now
	return true
}

// admit reports whether a datagram from p is new, and learns from its path.
func (l *Link) admit(now time.Duration, p *peer, c *content, seq uint32, m mark, d *Datagram) (fresh bool) {
	path, w := &d.Path, &p.own
	if c.kind == kindHop {
		if p.hop == nil {
			p.hop = new(window)
		}
		w = p.hop
	}
	// Anybody can play an old datagram on any path, so it says nothing of that path.
	if fresh = l.isNew(now, p, w, seq); !fresh && seq <= w.past.at {
		return false
	}
	forAll := c.kind == kindOwn || c.hasPacket // else it is frames for one address, which say nothing of who hears whom
	// A relayed copy may have come first, so a duplicate can still be news of the link.
	if c.kind == kindOwn && now-w.moved < l.cfg.FailAfter/4 && p.count(seq, now-p.heard > l.cfg.FailAfter/2) || fresh {
		p.heard, p.addr = now, path.Addr
		if forAll && !p.observer { // a stray unicast is no link to route over
			l.mesh.Heard(now, p.node, &p.ref, p.settledLoss())
		}
	}
	// Any recent copy shows that its path works, but only while its sender lives.
	if now-p.heard < l.cfg.FailAfter/4 {
		l.learnPath(now, p, path, m, len(d.Data), forAll)
	}
	return fresh
}

// learnPath notes that so many bytes from p have come by a path.
func (l *Link) learnPath(now time.Duration, p *peer, path *Path, m mark, bytes int, forAll bool) {
	if path.Segment == 0 {
		p.unicast = now
		if i, _ := l.ifaces.find(p.segment); i >= 0 && forAll {
			l.ifaces[i].airtime.HeardCopy(bytes)
		}
	} else if i, family := l.ifaces.find(path.Segment); i >= 0 && forAll {
		p.multicast, p.segment = now, path.Segment
		l.ifaces[i].airtime.Heard(now, p.node, path.Addr, bytes)
		if !p.observer {
			l.ifaces[i].observe(now, 3*l.cfg.FailAfter, family, m, &p.family)
		}
	}
}

// admitRelayed returns the origin of a relayed packet, if the packet is new.
func (l *Link) admitRelayed(now time.Duration, c *content) *peer {
	if c.origin.node == l.self.node || l.former.sent(kindOwn, c.origin) {
		l.drops[dropLooped]++
		return nil
	}
	p := l.peers.get(c.origin.node)
	if !l.isNew(now, p, &p.own, c.origin.seq) {
		if c.flood {
			l.floods.overhear(c.origin)
		}
		return nil
	}
	if !l.cfg.Observer {
		l.mesh.HeardOf(now, p.node, &p.ref)
	}
	return p
}

func (l *Link) receiveFrames(now time.Duration, p *peer, path *Path, c *content) {
	for frames := c.frames; len(frames) > 0; {
		k, body, rest, ok := frame.Next(frames)
		knowsUs := false
		switch {
		case !ok:
		case k == frame.Probe || k == frame.Echo:
			ok = l.receiveEcho(now, p, path.Addr, k, body)
		case k == frame.Train:
			ok = l.receiveTrain(now, path, body)
		case k == frame.Timing:
			ok = l.receiveTiming(now, p, body)
		case k.Mesh() && c.kind == kindOwn:
			ok, knowsUs = l.mesh.Handle(now, p.ref, k, body)
		case k == frame.Introduction:
			ok = l.gossip.Introduced(now, path.Addr, p.proven, body)
		case k.Gossip() && path.Segment == 0:
			ok, knowsUs = l.gossip.Handle(now, p.node, path.Addr, p.proven, k, body)
		case k == frame.Ack: // by multicast it shows only that its sender's multicast works
		default:
			l.drops[dropUnknownFrame]++
		}
		if !ok {
			l.drops[dropMalformed]++
			return
		}
		if knowsUs {
			l.peers.prove(p)
			l.gossip.Watch(now)
		}
		frames = rest
	}
}
