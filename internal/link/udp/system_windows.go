package udp

import (
	"encoding/binary"
	"errors"
	"net/netip"
	"unsafe"

	"golang.org/x/sys/windows"
)

// header is the size of a WSACMSGHDR: a length of one word, a level and a type.
const (
	word   = int(unsafe.Sizeof(uintptr(0)))
	header = word + 8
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

// sourceControl returns the control message that names a datagram's source. It
// has the form that parseDestination reads.
func sourceControl(source netip.Addr, ifindex int) []byte {
	level, kind := windows.IPPROTO_IP, windows.IP_PKTINFO
	if source.Is6() {
		level, kind = windows.IPPROTO_IPV6, windows.IPV6_PKTINFO
	}
	b := binary.LittleEndian.AppendUint32(append(make([]byte, header), source.AsSlice()...), uint32(ifindex))
	binary.LittleEndian.PutUint32(b, uint32(len(b)))
	binary.LittleEndian.PutUint32(b[word:], uint32(level))
	binary.LittleEndian.PutUint32(b[word+4:], uint32(kind))
	return append(b, make([]byte, -len(b)&(word-1))...)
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
