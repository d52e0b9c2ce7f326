package web

import (
	"fmt"
	"net"
	"net/netip"
	"os"
	"slices"
	"strconv"
	"strings"

	"github.com/clique-mesh/clique"
)

// listen takes PORT, :PORT or HOST:PORT. Without a host it binds to loopback.
func listen(addr string) (l net.Listener, host string, err error) {
	host, port, err := net.SplitHostPort(addr)
	if err != nil {
		host, port = "", addr
	}
	if _, err := strconv.ParseUint(port, 10, 16); err != nil {
		return nil, "", fmt.Errorf("%w: the page's address is PORT or HOST:PORT, not %q", clique.ErrConfig, addr)
	}
	if host == "" {
		host = "127.0.0.1"
	}
	if l, err = net.Listen("tcp", net.JoinHostPort(host, port)); err != nil {
		return nil, "", fmt.Errorf("cannot serve the page: %w", err)
	}
	return l, host, nil
}

// reachable lists the addresses at which a listener can be reached, the likeliest for a phone first.
func reachable(l net.Listener) []netip.AddrPort {
	bound := l.Addr().(*net.TCPAddr).AddrPort()
	if ip := bound.Addr().Unmap(); !ip.IsUnspecified() {
		return []netip.AddrPort{netip.AddrPortFrom(ip, bound.Port())}
	}
	var ips []netip.Addr
	interfaces, err := net.Interfaces()
	if err != nil {
		ips = routedAddresses()
	}
	for _, ifi := range interfaces {
		addrs, _ := ifi.Addrs()
		for _, a := range addrs {
			// A browser cannot open an IPv6 link-local address.
			p, err := netip.ParsePrefix(a.String())
			if ip := p.Addr(); err == nil && ifi.Flags&net.FlagRunning != 0 && (ip.IsGlobalUnicast() || ip.Is4() && !ip.IsLoopback()) {
				ips = append(ips, ip)
			}
		}
	}
	slices.SortStableFunc(ips, func(a, b netip.Addr) int { return rank(a) - rank(b) })
	if len(ips) == 0 {
		ips = append(ips, netip.AddrFrom4([4]byte{127, 0, 0, 1}))
	}
	var all []netip.AddrPort
	for _, ip := range ips {
		all = append(all, netip.AddrPortFrom(ip, bound.Port()))
	}
	return all
}

// routedAddresses returns this host's addresses on its default routes. It serves
// where the system lists no interfaces, as on Android. Nothing is sent.
func routedAddresses() (ips []netip.Addr) {
	for _, elsewhere := range []string{"192.0.2.1:9", "[2001:db8::1]:9"} {
		if conn, err := net.Dial("udp", elsewhere); err == nil {
			if ip := conn.LocalAddr().(*net.UDPAddr).AddrPort().Addr().Unmap(); ip.IsGlobalUnicast() {
				ips = append(ips, ip)
			}
			conn.Close()
		}
	}
	return ips
}

// rank prefers what home routers and hotspots hand out to what containers and tunnels do.
func rank(ip netip.Addr) int {
	switch {
	case !ip.Is4():
		return 3
	case !ip.IsPrivate():
		return 2
	case ip.As4()[0] != 192:
		return 1
	}
	return 0
}

// ownNames lists the names under which a browser may ask for the page.
func ownNames(bound string) []string {
	names := []string{"localhost", strings.ToLower(bound)}
	if host, err := os.Hostname(); err == nil {
		host = strings.ToLower(host)
		names = append(names, host, host+".local", host+".lan")
	}
	return names
}

// ownHost reports whether a Host header names this server. A foreign name means
// that some other site has pointed its DNS at us; no site can own an IP address.
func (s *Server) ownHost(header string) bool {
	host, _, err := net.SplitHostPort(header)
	if err != nil {
		host = strings.Trim(header, "[]")
	}
	_, err = netip.ParseAddr(host)
	return err == nil || slices.Contains(s.names, strings.ToLower(host)) || s.certified(host)
}
