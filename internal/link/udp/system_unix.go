//go:build unix

package udp

import (
	"errors"
	"net/netip"
	"syscall"

	"golang.org/x/net/ipv4"
	"golang.org/x/net/ipv6"
)

// askForDestination makes every read tell the datagram's destination address and interface.
func askForDestination(s *socket) error {
	if s.ipv6 {
		return ipv6.NewPacketConn(s.UDPConn).SetControlMessage(ipv6.FlagDst|ipv6.FlagInterface, true)
	}
	return ipv4.NewPacketConn(s.UDPConn).SetControlMessage(ipv4.FlagDst|ipv4.FlagInterface, true)
}

// parseDestination returns zeros for control data that it cannot read.
func parseDestination(control []byte, isIPv6 bool) (to netip.Addr, ifindex int) {
	if isIPv6 {
		var m ipv6.ControlMessage
		_ = m.Parse(control)
		to, _ = netip.AddrFromSlice(m.Dst)
		return to, m.IfIndex
	}
	var m ipv4.ControlMessage
	_ = m.Parse(control)
	to, _ = netip.AddrFromSlice(m.Dst)
	return to.Unmap(), m.IfIndex
}

// sourceControl returns the control message that names a datagram's source. It
// is empty where package x/net knows none, as for IPv4 on FreeBSD.
func sourceControl(source netip.Addr, ifindex int) []byte {
	if source.Is6() {
		return (&ipv6.ControlMessage{Src: source.AsSlice(), IfIndex: ifindex}).Marshal()
	}
	return (&ipv4.ControlMessage{Src: source.AsSlice(), IfIndex: ifindex}).Marshal()
}

func grantedBuffer(s *socket) (size int, err error) {
	err = s.control(func(fd uintptr) (err error) {
		size, err = syscall.GetsockoptInt(int(fd), syscall.SOL_SOCKET, syscall.SO_RCVBUF)
		return err
	})
	return size, err
}

// isFull reports whether a socket refused a membership because it has too many.
func isFull(err error) bool {
	return errors.Is(err, syscall.ENOBUFS) || errors.Is(err, syscall.ENOMEM) || errors.Is(err, syscall.ETOOMANYREFS)
}
