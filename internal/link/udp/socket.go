package udp

import (
	"errors"
	"net"
	"net/netip"
	"os"
	"runtime"
	"strconv"
	"time"

	"golang.org/x/net/ipv4"
	"golang.org/x/net/ipv6"

	"github.com/clique-mesh/clique/internal/memory"
)

const (
	// WantedBuffer is the size in bytes that a carrier asks for, for each socket's buffers.
	WantedBuffer = 4 << 20
	// datagramCost is what Linux charges to a buffer for one full datagram.
	// Other systems charge less.
	datagramCost = 2304
)

// multicaster is what ipv4.PacketConn and ipv6.PacketConn have in common.
type multicaster interface {
	JoinGroup(*net.Interface, net.Addr) error
	LeaveGroup(*net.Interface, net.Addr) error
	SetMulticastInterface(*net.Interface) error
	SetMulticastLoopback(bool) error
}

// A socket is a UDP socket of one family.
type socket struct {
	*net.UDPConn
	multicaster
	ipv6     bool
	port     uint16
	buffer   int  // receive buffer granted, in bytes
	segments int  // how many have their memberships here
	read     bool // a goroutine reads it
}

// listen opens a socket. Given a multicast address, Go binds the wildcard
// address and lets other sockets share the port.
func listen(at netip.AddrPort) (*socket, error) {
	s := &socket{ipv6: at.Addr().Is6()}
	network := "udp4"
	if s.ipv6 {
		network = "udp6"
	}
	var err error
	if s.UDPConn, err = net.ListenUDP(network, net.UDPAddrFromAddrPort(at)); err != nil {
		return nil, err
	}
	s.port = s.LocalAddr().(*net.UDPAddr).AddrPort().Port()
	if s.ipv6 {
		p := ipv6.NewPacketConn(s.UDPConn)
		s.multicaster, err = p, p.SetMulticastHopLimit(1)
	} else {
		p := ipv4.NewPacketConn(s.UDPConn)
		s.multicaster, err = p, p.SetMulticastTTL(1)
	}
	if err = errors.Join(err, s.SetMulticastLoopback(true), askForDestination(s)); err != nil {
		return nil, errors.Join(err, s.Close())
	}
	wanted := memory.Scale(WantedBuffer) // the kernel's memory is the machine's too
	// BSD refuses a size above its limit, where Linux cuts it down.
	for size := wanted; size >= 64<<10 && s.SetReadBuffer(size) != nil; size /= 2 {
	}
	for size := wanted; size >= 64<<10 && s.SetWriteBuffer(size) != nil; size /= 2 {
	}
	tune(s, wanted)
	if s.buffer, err = grantedBuffer(s); err != nil {
		return nil, errors.Join(err, s.Close())
	}
	return s, nil
}

// control runs f on the descriptor.
func (s *socket) control(f func(fd uintptr) error) error {
	raw, err := s.SyscallConn()
	if err != nil {
		return err
	}
	var inner error
	if err := raw.Control(func(fd uintptr) { inner = f(fd) }); err != nil {
		return err
	}
	return inner
}

// send writes one datagram. If the system refuses the source, it may choose another.
func (s *socket) send(to destination, data []byte) error {
	addr := to.addr
	if ip := addr.Addr(); needsZone(ip) { // Go needs netlink to look a name up, and remembers it for too long
		addr = netip.AddrPortFrom(ip.WithZone(strconv.Itoa(to.ifindex)), addr.Port())
	}
	// On BSD, Go adds a byte to an empty datagram that has a control message.
	if to.source.IsValid() && (len(data) > 0 || runtime.GOOS == "linux" || runtime.GOOS == "android") {
		_, _, err := s.WriteMsgUDPAddrPort(data, sourceControl(to.source, to.ifindex), addr)
		if err == nil || errors.Is(err, os.ErrDeadlineExceeded) {
			return err
		}
	}
	_, err := s.WriteToUDPAddrPort(data, addr)
	return err
}

// sendWithin is send, waiting so long at most for room in the buffer. Go fails a
// write whose deadline has passed without trying it, and a busy host may pause
// this thread for that long. So the wait comes in two halves.
func (s *socket) sendWithin(wait time.Duration, to destination, data []byte) (err error) {
	for range 2 {
		if err = s.SetWriteDeadline(time.Now().Add(wait / 2)); err == nil {
			err = s.send(to, data)
		}
		if !errors.Is(err, os.ErrDeadlineExceeded) {
			break
		}
	}
	return err
}

// join subscribes to all the groups or to none.
func (s *socket) join(ifi *net.Interface, groups ...netip.Addr) error {
	for i, g := range groups {
		err := s.setMembership(ifi, g, true)
		// Windows names an interface by its address, so a membership cannot be
		// given up while the address is away, and then stands in the way.
		if err != nil && s.setMembership(ifi, g, false) == nil {
			err = s.setMembership(ifi, g, true)
		}
		if err != nil {
			s.leave(ifi, groups[:i]...)
			return err
		}
	}
	return nil
}

func (s *socket) leave(ifi *net.Interface, groups ...netip.Addr) {
	for _, g := range groups {
		_ = s.setMembership(ifi, g, false) // the interface may be gone
	}
}
