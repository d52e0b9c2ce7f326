package udp

import (
	"net"
	"net/netip"
	"slices"
	"strconv"
	"strings"
)

// A Use says whether one interface carries one family, or else why not.
type Use string

// The uses, worded to follow the name of an interface.
const (
	InUse       Use = "in use"
	NotChosen   Use = "not chosen"
	NotNeeded   Use = "not needed"
	Down        Use = "down"
	NoCarrier   Use = "no link"
	NoMulticast Use = "no multicast"
	NoAddress   Use = "no address"
	Tentative   Use = "address not ready"
	CannotJoin  Use = "cannot join the group"
)

// An Interface is one interface of the host, in one family.
type Interface struct {
	net.Interface
	IPv6  bool
	Addrs []netip.Prefix
	Use   Use
}

// Loopback reports whether the interface reaches only this host.
func (i Interface) Loopback() bool { return i.Flags&net.FlagLoopback != 0 }

func (i Interface) has(a netip.Addr) bool {
	return slices.ContainsFunc(i.Addrs, func(p netip.Prefix) bool { return p.Addr() == a })
}

func checkInterfaces(names []string) error {
	if len(names) == 0 {
		return nil
	}
	all, err := net.Interfaces()
	if err != nil {
		return err
	}
	var known []string
	for _, ifi := range all {
		known = append(known, ifi.Name)
	}
	for _, name := range names {
		if !slices.Contains(known, name) {
			return badConfig("no interface is named %q (this host has %s)", name, strings.Join(known, ", "))
		}
	}
	return nil
}

// inspect lists every interface in each open family. InUse here means that it is worth joining.
func (c *Carrier) inspect() ([]Interface, error) {
	all, err := net.Interfaces()
	if err != nil {
		return nil, err
	}
	var list []Interface
	for _, ifi := range all {
		var addrs []net.Addr
		if ifi.Flags&net.FlagUp != 0 {
			addrs, _ = ifi.Addrs() // it may just have gone, and then has none
		}
		for _, f := range c.families() {
			i := Interface{Interface: ifi, IPv6: f.ipv6, Addrs: prefixes(addrs, f.ipv6)}
			i.Use = useOf(i, c.cfg.Interfaces)
			list = append(list, i)
		}
	}
	// Members on one host hear each other on any interface, so loopback is the last resort.
	outward := slices.ContainsFunc(list, func(i Interface) bool { return i.Use == InUse && !i.Loopback() })
	for n, i := range list {
		if outward && i.Loopback() && len(c.cfg.Interfaces) == 0 {
			list[n].Use = NotNeeded
		}
	}
	return list, nil
}

func useOf(i Interface, chosen []string) Use {
	named := slices.Contains(chosen, i.Name)
	switch {
	case len(chosen) > 0 && !named:
		return NotChosen
	case i.Flags&net.FlagUp == 0:
		return Down
	case i.Flags&net.FlagRunning == 0:
		return NoCarrier
	case i.Loopback() && i.IPv6 && !loopbackCarriesIPv6:
		return NoMulticast
	case i.Flags&net.FlagMulticast == 0 && !i.Loopback() && !named:
		// Linux's loopback and many tunnels carry multicast without the flag.
		return NoMulticast
	case len(i.Addrs) == 0:
		return NoAddress
	case i.IPv6 && !slices.ContainsFunc(i.Addrs, func(p netip.Prefix) bool { return ready(p.Addr(), i.Index) }):
		return Tentative
	}
	return InUse
}

// ready reports whether an IPv6 address has passed duplicate address
// detection. Until then no system lets a socket bind it.
func ready(a netip.Addr, index int) bool {
	if needsZone(a) {
		a = a.WithZone(strconv.Itoa(index)) // Go remembers a name's old index for a minute
	}
	conn, err := net.ListenUDP("udp6", net.UDPAddrFromAddrPort(netip.AddrPortFrom(a, 0)))
	return err == nil && conn.Close() == nil
}

func prefixes(addrs []net.Addr, ipv6 bool) []netip.Prefix {
	var list []netip.Prefix
	for _, a := range addrs {
		if p, err := netip.ParsePrefix(a.String()); err == nil && p.Addr().Is6() == ipv6 {
			list = append(list, p)
		}
	}
	return list
}
