package udp

import (
	"cmp"
	"net"
	"net/netip"
	"slices"
	"sync/atomic"

	"github.com/clique-mesh/clique/internal/link"
)

// A segment is an interface on which a family's groups are joined.
type segment struct {
	link.Segment
	ifi     Interface
	family  *family
	socket  *socket // holds the memberships; nil once they are lost
	senders *senders

	// Readers set these and the watcher clears them.
	heardRemote, heardLocal atomic.Bool
	silence                 int  // the watcher's count of ticks without heardRemote
	noOffload               bool // the writer's
}

// A table is the host's network at one moment. Readers and the writer share
// it without a lock, so a change makes a new one.
type table struct {
	interfaces []Interface
	segments   []*segment
	standby    map[int]int // by index: the interface that sends in place of another
	several    bool        // the segments are on more than one interface
	limited    bool        // see listDevices
}

// active returns the segment that sends for s, which is s unless it stands by.
func (t *table) active(s *segment) *segment {
	if index, ok := t.standby[s.ifi.Index]; ok {
		return cmp.Or(t.byIndex(index, s.IPv6), s)
	}
	return s
}

// owns reports whether a is an address of this host, on an interface that has a link.
func (t *table) owns(a netip.Addr) bool {
	for i := range t.interfaces {
		if t.interfaces[i].Flags&net.FlagRunning != 0 && t.interfaces[i].has(a) {
			return true
		}
	}
	return a.IsLoopback()
}

// addresses lists those of the interfaces that have a link.
func (t *table) addresses() (all []netip.Prefix) {
	for _, i := range t.interfaces {
		if i.Flags&net.FlagRunning != 0 {
			all = append(all, i.Addrs...)
		}
	}
	return all
}

func (t *table) byID(id uint16) *segment {
	for _, s := range t.segments {
		if s.ID == id {
			return s
		}
	}
	return nil
}

func (t *table) byIndex(index int, ipv6 bool) *segment {
	for _, s := range t.segments {
		if s.ifi.Index == index && s.IPv6 == ipv6 {
			return s
		}
	}
	return nil
}

// name returns the name of an interface, or "".
func (t *table) name(index int) string {
	for i := range t.interfaces {
		if t.interfaces[i].Index == index {
			return t.interfaces[i].Name
		}
	}
	return ""
}

// index returns the index of an interface, or 0.
func (t *table) index(name string) int {
	for i := range t.interfaces {
		if t.interfaces[i].Name == name {
			return t.interfaces[i].Index
		}
	}
	return 0
}

// rescan brings the table and the memberships up to date, and reports whether a segment or an address changed.
func (c *Carrier) rescan() bool {
	devices, limited, err := listDevices()
	if err != nil {
		c.warnings.add(CannotList, "", err)
		return false
	}
	interfaces := c.inspect(devices)
	old, next := c.table.Load(), &table{interfaces: interfaces, limited: limited}
	for _, s := range old.segments {
		stays := func(i Interface) bool { return i.Use == InUse && i.Index == s.ifi.Index && i.IPv6 == s.IPv6 }
		if !slices.ContainsFunc(interfaces, stays) {
			c.log.Info("stopped using an interface", "interface", s.Interface, "family", FamilyName(s.IPv6))
			s.leave()
		}
	}
	for n, i := range interfaces {
		if i.Use != InUse {
			continue
		}
		if s := c.segmentFor(i, old); s != nil {
			next.segments = append(next.segments, s)
			next.several = next.several || i.Index != next.segments[0].ifi.Index
		} else {
			interfaces[n].Use = CannotJoin
		}
	}
	same, renumbered := slices.Equal(old.segments, next.segments), !slices.Equal(old.addresses(), next.addresses())
	if same {
		next.standby = old.standby
	}
	if renumbered {
		c.flows.renumber(c.now())
	}
	c.table.Store(next)
	return !same || renumbered
}

// segmentFor returns the old segment if nothing about it has changed, and nil if joining fails.
func (c *Carrier) segmentFor(i Interface, old *table) *segment {
	s := &segment{Segment: link.Segment{Interface: i.Name, IPv6: i.IPv6}, ifi: i, family: c.v4, silence: neverHeard}
	if i.IPv6 {
		s.family = c.v6
	}
	was := old.byIndex(i.Index, i.IPv6)
	if was != nil {
		if was.socket != nil && was.Interface == i.Name && was.ifi.MTU == i.MTU && slices.Equal(was.ifi.Addrs, i.Addrs) {
			return was
		}
		s.ID, s.socket, s.silence = was.ID, was.socket, was.silence
	}
	s.senders = newSenders(i)
	if s.socket == nil && !c.join(s) {
		return nil
	}
	if was == nil {
		for c.lastID++; c.lastID == 0 || old.byID(c.lastID) != nil; c.lastID++ {
		}
		s.ID = c.lastID
		c.log.Info("using an interface", "interface", i.Name, "family", FamilyName(i.IPv6), "group", s.family.room)
	}
	return s
}

func (c *Carrier) join(s *segment) bool {
	var err error
	if s.socket, err = s.family.join(&s.ifi.Interface); err != nil && c.life.Err() == nil {
		c.warnings.add("cannot join the multicast group", s.where(), err)
	}
	return err == nil
}

func (s *segment) leave() {
	if s.socket != nil {
		s.family.leave(s.socket, &s.ifi.Interface)
		s.socket = nil
	}
}

// where names the segment for a person.
func (s *segment) where() string { return s.Interface + " " + FamilyName(s.IPv6) }
