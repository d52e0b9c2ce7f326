package udp

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"sync"
)

// maxShared bounds the shared sockets of a family. Linux allows a socket 20
// IPv4 memberships, so a host with many interfaces needs several.
const maxShared = 32

var errNoFamily = errors.New("not available")

// A family is a member's sockets in IPv4 or in IPv6.
type family struct {
	ipv6            bool
	room, directory netip.Addr
	port            uint16
	portable        bool
	own             *socket
	first           *socket // the first shared one
	writer          writer

	mu     sync.Mutex // guards what follows, and each socket's segments and read
	shared []*socket
	closed bool
}

func openFamily(cfg Config, ipv6 bool) (*family, error) {
	f := &family{
		ipv6: ipv6, room: RoomGroup(cfg.Room, ipv6), directory: DirectoryGroup(ipv6),
		port: uint16(cfg.Port), portable: cfg.portable,
	}
	wildcard := netip.IPv4Unspecified()
	if ipv6 {
		wildcard = netip.IPv6Unspecified()
	}
	var err error
	if f.own, err = listen(netip.AddrPortFrom(wildcard, 0)); err != nil {
		return nil, fmt.Errorf("%s is %w: %w", FamilyName(ipv6), errNoFamily, err)
	}
	if err = f.addShared(); err != nil {
		return nil, errors.Join(fmt.Errorf("cannot use UDP port %d: %w", cfg.Port, rootCause(err)), f.close())
	}
	f.first = f.shared[0]
	if f.writer = newPlainWriter(f.own); !f.portable {
		f.writer = newWriter(f.own)
	}
	return f, nil
}

func (f *family) addShared() error {
	s, err := listen(netip.AddrPortFrom(f.room, f.port))
	if err != nil {
		return err
	}
	if !f.portable {
		ignoreEchoes(s, f.own.port)
	}
	f.shared = append(f.shared, s)
	return nil
}

// join subscribes on an interface, and returns the socket that will hear it.
func (f *family) join(ifi *net.Interface) (*socket, error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.closed {
		return nil, net.ErrClosed
	}
	for i := 0; ; i++ {
		if i == len(f.shared) {
			if err := f.addShared(); err != nil {
				return nil, err
			}
		}
		s := f.shared[i]
		err := s.join(ifi, f.room, f.directory)
		if err == nil {
			s.segments++
			return s, nil
		}
		if !isFull(err) || s.segments == 0 || i+1 == maxShared {
			return nil, err
		}
	}
}

func (f *family) leave(s *socket, ifi *net.Interface) {
	f.mu.Lock()
	defer f.mu.Unlock()
	s.leave(ifi, f.room, f.directory)
	s.segments--
}

// unread returns the sockets that it has not returned before.
func (f *family) unread() []*socket {
	f.mu.Lock()
	defer f.mu.Unlock()
	var fresh []*socket
	for _, s := range append([]*socket{f.own}, f.shared...) {
		if !s.read {
			s.read = true
			fresh = append(fresh, s)
		}
	}
	return fresh
}

func (f *family) close() error {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.closed {
		return nil
	}
	f.closed = true
	err := f.own.Close()
	for _, s := range f.shared {
		err = errors.Join(err, s.Close())
	}
	return err
}
