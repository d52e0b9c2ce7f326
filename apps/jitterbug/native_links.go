package jitterbug

import (
	"encoding/binary"
	"math"
	"net"
	"net/netip"
	"slices"
	"time"
)

// links knows the subnets that the node is on. It hears and dials nobody beyond
// them, so a node list cannot send it to connect elsewhere.
type links struct {
	where   Native
	subnets []link
	read    time.Time
}

// A link is one address of an interface, with its prefix.
type link struct {
	iface  string
	prefix netip.Prefix
}

// current reads the interfaces again once a second, since they change under a running program.
func (l *links) current() []link {
	if time.Since(l.read) < time.Second {
		return l.subnets
	}
	l.read = time.Now()
	l.subnets = l.scan(func(i net.Interface) bool {
		if len(l.where.Interfaces) > 0 {
			return slices.Contains(l.where.Interfaces, i.Name)
		}
		return i.Flags&net.FlagBroadcast != 0
	})
	if len(l.subnets) == 0 && len(l.where.Interfaces) == 0 {
		l.subnets = l.scan(func(i net.Interface) bool { return i.Flags&net.FlagLoopback != 0 })
	}
	return l.subnets
}

// scan takes what cannot be read for absent; the next scan tries again.
func (l *links) scan(wanted func(net.Interface) bool) (found []link) {
	ifaces, _ := net.Interfaces()
	for _, i := range ifaces {
		if i.Flags&net.FlagUp == 0 || !wanted(i) {
			continue
		}
		addrs, _ := i.Addrs()
		for _, a := range addrs {
			p, err := netip.ParsePrefix(a.String())
			if err == nil && (p.Addr().Is4() && !l.where.IPv6 || p.Addr().Is6() && !l.where.IPv4) {
				found = append(found, link{i.Name, p})
			}
		}
	}
	return found
}

// broadcasts lists each IPv4 subnet's broadcast address, and all-nodes on each IPv6 link.
func (l *links) broadcasts() (all []netip.Addr) {
	for _, s := range l.current() {
		to := netip.IPv6LinkLocalAllNodes().WithZone(s.iface)
		if s.prefix.Addr().Is4() {
			ip := s.prefix.Addr().As4()
			binary.BigEndian.PutUint32(ip[:], binary.BigEndian.Uint32(ip[:])|math.MaxUint32>>s.prefix.Bits())
			to = netip.AddrFrom4(ip)
		}
		if !slices.Contains(all, to) {
			all = append(all, to)
		}
	}
	return all
}

// near reports whether a source address is on one of the subnets.
func (l *links) near(a netip.Addr) bool {
	return slices.ContainsFunc(l.current(), func(s link) bool {
		return s.prefix.Contains(a.WithZone("")) && (a.Zone() == "" || a.Zone() == s.iface)
	})
}

// routes lists the ways to an entry of the node list. An entry has no zone, so
// a link-local one may be on any link.
func (l *links) routes(to netip.AddrPort) (all []netip.AddrPort) {
	for _, s := range l.current() {
		route := to
		if to.Addr().IsLinkLocalUnicast() {
			route = netip.AddrPortFrom(to.Addr().WithZone(s.iface), to.Port())
		}
		if s.prefix.Contains(to.Addr()) && !slices.Contains(all, route) {
			all = append(all, route)
		}
	}
	return all
}
