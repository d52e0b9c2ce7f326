//go:build !linux

package udp

import (
	"net"
	"net/netip"
)

func (s *socket) setMembership(ifi *net.Interface, group netip.Addr, member bool) error {
	if member {
		return s.JoinGroup(ifi, &net.UDPAddr{IP: group.AsSlice()})
	}
	return s.LeaveGroup(ifi, &net.UDPAddr{IP: group.AsSlice()})
}
