package udp

import (
	"net"
	"net/netip"

	"golang.org/x/sys/unix"
)

// setMembership uses the options of RFC 1112 and RFC 3493. x/net takes the later
// MCAST_JOIN_GROUP, which qemu-user does not pass on.
func (s *socket) setMembership(ifi *net.Interface, group netip.Addr, member bool) error {
	v4, v6 := unix.IP_DROP_MEMBERSHIP, unix.IPV6_LEAVE_GROUP
	if member {
		v4, v6 = unix.IP_ADD_MEMBERSHIP, unix.IPV6_JOIN_GROUP
	}
	return s.control(func(fd uintptr) error {
		if s.ipv6 {
			return unix.SetsockoptIPv6Mreq(int(fd), unix.IPPROTO_IPV6, v6, &unix.IPv6Mreq{Multiaddr: group.As16(), Interface: uint32(ifi.Index)})
		}
		return unix.SetsockoptIPMreqn(int(fd), unix.IPPROTO_IP, v4, &unix.IPMreqn{Multiaddr: group.As4(), Ifindex: int32(ifi.Index)})
	})
}
