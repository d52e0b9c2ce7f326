package udp

import (
	"context"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"time"
)

// A Use says whether one interface carries one family, or else why not.
type Use string

// The uses, worded to follow the name of an interface.
const (
	InUse       Use = "in use"
	NotChosen   Use = "not chosen"
	NotNeeded   Use = "not needed"
	Port        Use = "in a bridge or bond"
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

	master int
}

// Loopback reports whether the interface reaches only this host.
func (i Interface) Loopback() bool { return i.Flags&net.FlagLoopback != 0 }

func (i Interface) has(a netip.Addr) bool {
	return slices.ContainsFunc(i.Addrs, func(p netip.Prefix) bool { return p.Addr() == a })
}

// missingInterfaces returns those of the names that the host lacks, and an error that says so.
func missingInterfaces(names []string) (missing []string, err error) {
	if len(names) == 0 {
		return nil, nil
	}
	all, _, err := listDevices()
	if err != nil {
		return nil, nil //nolint:nilerr // rescan reports it
	}
	var known []string
	for _, d := range all {
		known = append(known, d.Name)
	}
	var quoted []string
	for _, name := range names {
		if !slices.Contains(known, name) && !slices.Contains(missing, name) {
			missing, quoted = append(missing, name), append(quoted, strconv.Quote(name))
		}
	}
	if len(missing) == 0 {
		return nil, nil
	}
	return missing, fmt.Errorf("no interface is named %s (this host has %s)", strings.Join(quoted, " or "), strings.Join(known, ", "))
}

// checkInterfaces warns of the interfaces that cfg names and the host lacks so far.
func (c *Carrier) checkInterfaces() error {
	names := slices.Clone(c.cfg.Interfaces)
	for _, peer := range c.peers.addresses() {
		if zone := peer.Addr().Zone(); zone != "" {
			names = append(names, zone)
		}
	}
	missing, err := missingInterfaces(names)
	if err != nil && (c.cfg.Brief || slices.Contains(missing, "")) {
		return configError(err.Error())
	} else if err != nil {
		c.warnings.add(waiting, "", err)
	}
	return nil
}

// Absent reports whether interfaces are named, and the host has none of them.
func Absent(names []string) bool {
	missing, _ := missingInterfaces(names) // the list says as much
	return len(missing) > 0 && !slices.ContainsFunc(names, func(name string) bool { return !slices.Contains(missing, name) })
}

// AwaitInterface returns when one of the interfaces that cfg names can be used, or when ctx ends.
func AwaitInterface(ctx context.Context, cfg Config) error {
	for {
		all, _, _ := listDevices() // without a list there is nothing to use
		for _, d := range all {
			if (cfg.IPv4 || !cfg.IPv6) && d.in(false, cfg.Interfaces).Use == InUse ||
				(cfg.IPv6 || !cfg.IPv4) && d.in(true, cfg.Interfaces).Use == InUse {
				return nil
			}
		}
		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-time.After(pollQuickly):
		}
	}
}

// in describes d in one family.
func (d device) in(ipv6 bool, chosen []string) Interface {
	i := Interface{Interface: d.Interface, IPv6: ipv6, master: d.master}
	for _, p := range d.addrs {
		if p.Addr().Is6() == ipv6 {
			i.Addrs = append(i.Addrs, p)
		}
	}
	i.Use = useOf(i, chosen)
	return i
}

// inspect lists every interface in each open family. InUse here means that it is worth joining.
func (c *Carrier) inspect(all []device) []Interface {
	var list []Interface
	for _, d := range all {
		for _, f := range c.families() {
			list = append(list, d.in(f.ipv6, c.cfg.Interfaces))
		}
	}
	if len(c.cfg.Interfaces) > 0 {
		return list
	}
	inUse := func(match func(Interface) bool) bool {
		return slices.ContainsFunc(list, func(i Interface) bool { return i.Use == InUse && match(i) })
	}
	for n, i := range list {
		switch {
		case i.Loopback() && inUse(func(o Interface) bool { return !o.Loopback() }):
			list[n].Use = NotNeeded // members on one host hear each other on any interface
		case i.master != 0 && inUse(func(o Interface) bool { return o.Index == i.master }):
			list[n].Use = Port // it would send each frame a second time
		}
	}
	return list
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
