package udp

import (
	"maps"
	"net"
	"net/netip"
	"slices"
	"time"
)

const (
	// copyLag is how much later than a standby the active interface may hear a datagram.
	copyLag = 100 * time.Millisecond
	// standbyHoldDown keeps a lossy interface from being relied on again and again.
	standbyHoldDown = 30 * time.Second
)

// audience is when each sender was last heard on one interface.
type audience map[netip.AddrPort]time.Duration

// covers reports whether a has heard all that b has, and that is something.
func (a audience) covers(b audience) bool {
	for from, at := range b {
		if also, ok := a[from]; !ok || at-also > copyLag {
			return false
		}
	}
	return len(b) > 0
}

// reviewStandby finds interfaces on one link, such as a laptop's cable and
// Wi-Fi, by their hearing the same senders. All but one then stand by: they
// listen, and do not send. It reports whether anything changed.
func (c *Carrier) reviewStandby(now time.Duration) bool {
	t := c.table.Load()
	heard := make(map[int]audience)
	for _, s := range t.segments {
		if heard[s.ifi.Index] == nil {
			heard[s.ifi.Index] = audience{}
		}
		maps.Copy(heard[s.ifi.Index], s.senders.expire())
	}
	standby := make(map[int]int)
	for spare, active := range t.standby {
		if heard[active].covers(heard[spare]) {
			standby[spare] = active
		} else {
			c.log.Info("sending on an interface again", "interface", t.name(spare))
			c.standbyAt = now + standbyHoldDown
		}
	}
	if now >= c.standbyAt && len(c.cfg.Interfaces) == 0 {
		c.addStandby(t, heard, standby)
	}
	if maps.Equal(standby, t.standby) {
		return false
	}
	next := *t
	next.standby = standby
	c.table.Store(&next)
	return true
}

func (c *Carrier) addStandby(t *table, heard map[int]audience, standby map[int]int) {
	indexes := slices.Sorted(maps.Keys(heard))
	for _, active := range indexes {
		for _, spare := range indexes {
			taken := standby[active] != 0 || standby[spare] != 0 || slices.Contains(slices.Collect(maps.Values(standby)), spare)
			if active == spare || taken || !heard[active].covers(heard[spare]) {
				continue
			}
			// The routing table knows which of the two is the cable.
			if !t.routes(spare, heard[spare]) || t.routes(active, heard[active]) {
				standby[spare] = active
				c.log.Info("an interface stands by, since another is on its link", "interface", t.name(spare), "other", t.name(active))
			}
		}
	}
}

// routes reports whether the system would reach any IPv4 sender through an interface.
func (t *table) routes(index int, senders audience) bool {
	s := t.byIndex(index, false)
	for from := range senders {
		if s != nil && from.Addr().Is4() && s.ifi.has(sourceFor(from)) {
			return true
		}
	}
	return false
}

// sourceFor asks the system which address it would send from. Nothing is sent.
func sourceFor(to netip.AddrPort) netip.Addr {
	conn, err := net.DialUDP("udp", nil, net.UDPAddrFromAddrPort(to))
	if err != nil {
		return netip.Addr{}
	}
	defer conn.Close()
	return conn.LocalAddr().(*net.UDPAddr).AddrPort().Addr().Unmap().WithZone("")
}
