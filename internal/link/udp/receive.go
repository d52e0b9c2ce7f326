package udp

import (
	"errors"
	"net"
	"net/netip"
	"sync/atomic"
	"time"

	"github.com/clique-mesh/clique/internal/link"
)

// An arrival is one datagram, or several from one source that the system has joined.
type arrival struct {
	data    []byte
	stride  int // the size of each joined datagram but the last, or 0
	from    netip.AddrPort
	to      netip.Addr
	ifindex int
	waited  time.Duration // in the socket
}

// A reader takes arrivals from one socket.
type reader interface {
	// read waits for at least one. They are valid until the next call.
	read() ([]arrival, error)
	release()
}

// readRetry keeps a socket that fails for ever from using a processor.
const readRetry = 10 * time.Millisecond

// listen gives every new socket a goroutine. Each calls the Receiver directly:
// a queue in between would cost a copy and a wake-up.
func (c *Carrier) listen() {
	for _, f := range c.families() {
		for _, s := range f.unread() {
			c.tasks.Go(func() { c.receive(f, s) })
		}
	}
}

func (c *Carrier) receive(f *family, s *socket) {
	open := newReader
	if f.portable {
		open = newPlainReader
	}
	r := open(s)
	defer r.release()
	var batch []link.Datagram
	for {
		arrivals, err := r.read()
		if errors.Is(err, net.ErrClosed) {
			return
		} else if err != nil {
			c.warnings.add("cannot receive", FamilyName(f.ipv6), err)
			c.pause(readRetry)
			continue
		}
		t, now := c.table.Load(), c.now()
		batch = batch[:0]
		for i := range arrivals {
			a := &arrivals[i]
			if path, ok := t.pathOf(now, f, a); ok && path.Segment != 0 {
				batch = a.split(batch, path)
			} else if ok {
				batch = c.admit(now, batch, f, s, a, path)
			}
		}
		if len(batch) > 0 {
			c.receiver.Receive(batch)
		}
	}
}

// pathOf refuses multicast for other groups and on other interfaces. Systems
// deliver it to every socket on the port once any of them has joined.
func (t *table) pathOf(now time.Duration, f *family, a *arrival) (link.Path, bool) {
	path := link.Path{Addr: a.from}
	if from := a.from.Addr(); needsZone(from) {
		path.Addr = netip.AddrPortFrom(from.WithZone(t.name(a.ifindex)), a.from.Port())
	}
	if !a.to.IsMulticast() || a.to == hostGroup {
		return path, true
	}
	s := t.byIndex(a.ifindex, f.ipv6)
	path.Directory = a.to == f.directory
	if s == nil || a.to != f.room && !path.Directory {
		return path, false
	}
	if s.ifi.Loopback() && a.from.Addr().IsUnspecified() { // Linux, unless the sender names a source
		path.Addr = netip.AddrPortFrom(s.ifi.Addrs[0].Addr(), a.from.Port())
	}
	if s.ifi.has(a.from.Addr()) {
		raise(&s.heardLocal)
	} else if !path.Directory {
		raise(&s.heardRemote)
	}
	if (t.several || len(s.senders.subnets) > 1) && !t.owns(a.from.Addr()) {
		s.senders.hear(now, a.from)
	}
	path.Segment = t.active(s).ID
	return path, true
}

// raise sets a flag, without the cost of a store if it is set already.
func raise(flag *atomic.Bool) {
	if !flag.Load() {
		flag.Store(true)
	}
}

func (a *arrival) split(batch []link.Datagram, path link.Path) []link.Datagram {
	for rest := a.data; len(rest) > 0; {
		n := len(rest)
		if a.stride > 0 {
			n = min(n, a.stride)
		}
		batch = append(batch, link.Datagram{Data: rest[:n:n], Path: path, Waited: a.waited})
		rest = rest[n:]
	}
	return batch
}
