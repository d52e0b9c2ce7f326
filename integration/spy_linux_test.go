package integration

import (
	"encoding/binary"
	"errors"
	"net"
	"net/netip"
	"os"
	"slices"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/clique-mesh/clique/internal/testbed/rig"
)

// Offsets in an Ethernet frame that holds UDP over IPv4 without options.
const (
	sourceMAC   = 6
	etherType   = 12
	ipProtocol  = 14 + 9
	ipTarget    = 14 + 16
	udpTarget   = 34 + 2
	udpChecksum = 34 + 6
	udpPayload  = 34 + 8
)

// maxCaptured bounds what a spy remembers.
const maxCaptured = 10000

type frame []byte

func (f frame) payload() []byte { return f[udpPayload:] }

func (f frame) target() netip.AddrPort {
	return netip.AddrPortFrom(netip.AddrFrom4([4]byte(f[ipTarget:])), binary.BigEndian.Uint16(f[udpTarget:]))
}

// A spy stands on one host of an IPv4 rig. It records the members' multicast,
// and can send it again from their own addresses.
type spy struct {
	t      *testing.T
	socket *os.File
	mac    net.HardwareAddr
	frames chan frame
}

func newSpy(t *testing.T, h *rig.Host) *spy {
	s := &spy{t: t, frames: make(chan frame, maxCaptured)}
	must(t, h.Do(func() error {
		link, err := net.InterfaceByName(rig.Interface)
		if err != nil {
			return err
		}
		fd, err := unix.Socket(unix.AF_PACKET, unix.SOCK_RAW|unix.SOCK_CLOEXEC|unix.SOCK_NONBLOCK, 0)
		if err != nil {
			return err
		}
		s.socket, s.mac = os.NewFile(uintptr(fd), "spy"), link.HardwareAddr
		ipv4 := binary.NativeEndian.Uint16(binary.BigEndian.AppendUint16(nil, unix.ETH_P_IP))
		return unix.Bind(fd, &unix.SockaddrLinklayer{Protocol: ipv4, Ifindex: link.Index})
	}))
	t.Cleanup(func() { _ = s.socket.Close() })
	go s.listen()
	return s
}

func (s *spy) listen() {
	for buf := make([]byte, 1<<16); len(s.frames) < maxCaptured; {
		n, err := s.socket.Read(buf)
		if errors.Is(err, os.ErrClosed) {
			return
		}
		if n > udpPayload && buf[ipProtocol] == unix.IPPROTO_UDP {
			s.frames <- slices.Clone(buf[:n])
		}
	}
}

// captured returns the frames since the last call. There must be some.
func (s *spy) captured() []frame {
	s.t.Helper()
	frames := make([]frame, len(s.frames))
	for i := range frames {
		frames[i] = <-s.frames
	}
	if len(frames) == 0 {
		s.t.Fatal("the spy heard nothing")
	}
	return frames
}

func (s *spy) replay(f frame) {
	s.t.Helper()
	f = slices.Clone(f)
	copy(f[sourceMAC:etherType], s.mac)            // or the bridge would think that the member had moved
	binary.BigEndian.PutUint16(f[udpChecksum:], 0) // none: a virtual link never finished it
	_, err := s.socket.Write(f)
	must(s.t, err)
}
