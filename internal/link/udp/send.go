package udp

import (
	"errors"
	"net"
	"net/netip"
	"time"

	"github.com/clique-mesh/clique/internal/link"
)

const (
	// sortSpan is how many datagrams Write sorts by path at a time.
	sortSpan = 1024
	// A writer waits for room in the send buffer for bufferWait at most. If that
	// was in vain, it drops without waiting for the time stuckFor.
	bufferWait = 20 * time.Millisecond
	stuckFor   = 200 * time.Millisecond
)

// A destination is a path, looked up.
type destination struct {
	addr    netip.AddrPort
	source  netip.Addr // invalid if the system is to choose
	ifindex int        // for a multicast or a link-local address
	segment *segment   // nil for unicast
}

// A writer sends on one socket.
type writer interface {
	// write sends, or queues until flush. It may keep the payloads until then, but not the list.
	write(to destination, payloads [][]byte)
	// flush ends a Write. It returns the first failure since the last flush, and its destination.
	flush() (destination, error)
}

// failure is the first error of a Write.
type failure struct {
	to  destination
	err error
}

func (f *failure) note(to destination, err error) {
	if f.err == nil {
		f.to, f.err = to, err
	}
}

func (f *failure) take() (destination, error) {
	to, err := f.to, f.err
	*f = failure{}
	return to, err
}

// sending is Write's scratch space.
type sending struct {
	taken    [sortSpan]bool
	payloads [][]byte
	sources  []netip.Addr
}

// Write implements [link.Carrier]. Order is kept on each path, but not between
// paths: gathering a path's datagrams lets the system send them as one.
func (c *Carrier) Write(batch []link.Datagram) {
	t := c.table.Load()
	for len(batch) > 0 {
		n := min(len(batch), sortSpan)
		c.writeByPath(t, batch[:n])
		batch = batch[n:]
	}
	for _, f := range [...]*family{c.v4, c.v6} {
		if f == nil {
			continue
		}
		if to, err := f.writer.flush(); err != nil && !errors.Is(err, net.ErrClosed) {
			where := "unicast " + FamilyName(f.ipv6)
			if to.segment != nil {
				where = to.segment.where()
			}
			c.warnings.add(CannotSend, where, err)
		}
	}
}

func (c *Carrier) writeByPath(t *table, batch []link.Datagram) {
	taken := c.sending.taken[:len(batch)]
	clear(taken)
	for first := range batch {
		if taken[first] {
			continue
		}
		path, payloads := &batch[first].Path, c.sending.payloads[:0]
		for i := first; i < len(batch); i++ {
			if !taken[i] && sameWay(path, &batch[i].Path) {
				taken[i] = true
				payloads = append(payloads, batch[i].Data)
			}
		}
		if path.Segment == 0 {
			c.writeUnicast(t, path.Addr, payloads)
		} else if s := t.byID(path.Segment); s != nil {
			c.writeMulticast(s, path.Directory, payloads)
		}
		clear(payloads)
		c.sending.payloads = payloads
	}
}

func sameWay(a, b *link.Path) bool {
	if a.Segment != 0 {
		return a.Segment == b.Segment && a.Directory == b.Directory
	}
	return b.Segment == 0 && a.Addr == b.Addr
}

func (c *Carrier) writeMulticast(s *segment, directory bool, payloads [][]byte) {
	group := s.family.room
	if directory {
		group = s.family.directory
	}
	c.sending.sources = s.senders.appendSources(c.sending.sources[:0])
	for _, source := range c.sending.sources {
		s.family.writer.write(destination{netip.AddrPortFrom(group, s.family.port), source, s.ifi.Index, s}, payloads)
	}
}

func (c *Carrier) writeUnicast(t *table, addr netip.AddrPort, payloads [][]byte) {
	f := c.familyOf(addr.Addr())
	if f == nil {
		return
	}
	w := c.flows.wayTo(c.now(), addr, payloads)
	to, ok := t.unicast(w.to, w.source)
	if !ok {
		return
	}
	if w.redirect && w.shared {
		_ = f.own.send(to, nil) // opens this side for the caller's next punch
	}
	if w.offer && c.peers.has(addr) {
		peer := to
		peer.addr = addr // even if this write is diverted
		f.sendShared(peer, encodeRedirect(f.own.port))
	}
	if w.redirect {
		f.sendShared(to, encodeRedirect(f.own.port))
	}
	if w.shared {
		f.sendShared(to, payloads...)
	} else if !w.held {
		f.writer.write(to, payloads)
	}
}

// unicast looks an address up, and reports false if it leads nowhere just now.
// A source that the system would refuse is left out.
func (t *table) unicast(addr netip.AddrPort, source netip.Addr) (to destination, ok bool) {
	ip := addr.Addr()
	if !ip.IsValid() || ip.IsMulticast() || ip.IsUnspecified() || addr.Port() == 0 {
		return to, false
	}
	to.addr = addr
	if source.Is4() == ip.Is4() && (needsZone(ip) || !needsZone(source)) && t.owns(source) {
		to.source = source
	}
	if needsZone(ip) {
		to.ifindex = t.index(ip.Zone())
		return to, to.ifindex != 0
	}
	return to, true
}
