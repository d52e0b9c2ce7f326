package udp

import (
	"encoding/binary"
	"errors"
	"net/netip"
	"unsafe"

	"golang.org/x/sys/windows"
)

// askForDestination makes every read tell the datagram's destination address
// and interface. The x/net packages have no control messages on Windows.
func askForDestination(s *socket) error {
	level, option := windows.IPPROTO_IP, windows.IP_PKTINFO
	if s.ipv6 {
		level, option = windows.IPPROTO_IPV6, windows.IPV6_PKTINFO
	}
	return s.control(func(fd uintptr) error { return windows.SetsockoptInt(windows.Handle(fd), level, option, 1) })
}

// parseDestination reads the only control message that was asked for: a
// WSACMSGHDR, then an address and an interface index.
func parseDestination(control []byte, ipv6 bool) (to netip.Addr, ifindex int) {
	const header = int(unsafe.Sizeof(uintptr(0))) + 8
	size := 4
	if ipv6 {
		size = 16
	}
	if len(control) < header+size+4 {
		return netip.Addr{}, 0
	}
	to, _ = netip.AddrFromSlice(control[header : header+size])
	return to, int(binary.NativeEndian.Uint32(control[header+size:]))
}

func grantedBuffer(s *socket) (size int, err error) {
	err = s.control(func(fd uintptr) (err error) {
		size, err = windows.GetsockoptInt(windows.Handle(fd), windows.SOL_SOCKET, windows.SO_RCVBUF)
		return err
	})
	return size, err
}

// isFull reports whether a socket refused a membership because it has too many.
func isFull(err error) bool { return errors.Is(err, windows.WSAENOBUFS) }
