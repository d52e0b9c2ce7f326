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
	ifindex int      // for a multicast or a link-local address
	segment *segment // nil for unicast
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
			c.warnings.add("cannot send", where, err)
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
		if f, to := c.route(t, path); f != nil {
			if to.segment == nil {
				c.shared.redirect(f, to.addr)
			}
			f.writer.write(to, payloads)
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

// route returns no family for a path that leads nowhere just now.
func (c *Carrier) route(t *table, path *link.Path) (*family, destination) {
	if path.Segment == 0 {
		addr := path.Addr.Addr()
		if !addr.IsValid() || addr.IsMulticast() || addr.IsUnspecified() || path.Addr.Port() == 0 {
			return nil, destination{}
		}
		to := destination{addr: path.Addr}
		if needsZone(addr) {
			if to.ifindex = t.index(addr.Zone()); to.ifindex == 0 {
				return nil, destination{}
			}
		}
		return c.familyOf(addr), to
	}
	s := t.byID(path.Segment)
	if s == nil {
		return nil, destination{}
	}
	group := s.family.room
	if path.Directory {
		group = s.family.directory
	}
	return s.family, destination{netip.AddrPortFrom(group, s.family.port), s.ifi.Index, s}
}
