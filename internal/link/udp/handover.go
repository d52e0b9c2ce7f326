package udp

import (
	"encoding/binary"
	"net/netip"
	"slices"
	"time"

	"github.com/clique-mesh/clique/internal/link"
)

// hostGroup reaches the members on this host, through loopback.
var hostGroup = netip.MustParseAddr("239.255.254.2")

const handOversPerSecond = 500

// A handOver is a unicast to the shared port. The system gives that to just one
// of the sockets there, perhaps another room's, so that one passes it to the rest.
//
// It travels in two parts, because the first release knows only the second. Each
// is a kind, the own port of the member that hands over, the length of the
// caller's address, that address as text, and a body.
type handOver struct {
	caller netip.AddrPort
	called netip.Addr
	data   []byte
}

const (
	handOverData   = 1 // the body is the datagram
	handOverCalled = 2 // the body is the address that was called, in 4 or 16 bytes
)

// joinHostGroup returns the index of loopback, or 0 if hand-overs cannot work.
func (c *Carrier) joinHostGroup() int {
	all, _, _ := listDevices() // rescan reports a failure
	i := slices.IndexFunc(all, device.loopback)
	if c.v4 == nil || i < 0 {
		return 0
	}
	lo, s := &all[i].Interface, c.v4.first
	if s.SetMulticastInterface(lo) != nil || s.join(lo, hostGroup) != nil {
		return 0
	}
	return lo.Index
}

func (c *Carrier) handOver(now time.Duration, h handOver) {
	if c.loopback != 0 && len(h.data) <= link.MaxDatagram && c.handOvers.allow(now) {
		called, data := h.encode(c.v4.own.port)
		c.v4.sendShared(destination{addr: netip.AddrPortFrom(hostGroup, c.v4.port)}, called, data)
	}
}

// takeOver reads a part of another member's hand-over. For anything else it has no caller.
func (c *Carrier) takeOver(a *arrival, part []byte) handOver {
	by, h, ok := parseHandOver(part)
	if !ok || a.ifindex != c.loopback || by == c.v4.own.port {
		return handOver{}
	}
	return h
}

func (h handOver) encode(by uint16) (called, data []byte) {
	caller := h.caller.String()
	part := func(kind byte, body []byte) []byte {
		b := binary.BigEndian.AppendUint16([]byte{kind}, by)
		return append(append(append(b, byte(len(caller))), caller...), body...)
	}
	return part(handOverCalled, h.called.AsSlice()), part(handOverData, h.data)
}

func parseHandOver(b []byte) (by uint16, h handOver, ok bool) {
	if len(b) < 4 || len(b) <= 4+int(b[3]) {
		return 0, h, false
	}
	end := 4 + int(b[3])
	caller, err := netip.ParseAddrPort(string(b[4:end]))
	switch h.caller = caller; b[0] {
	case handOverData:
		h.data, ok = b[end:], true
	case handOverCalled:
		h.called, ok = netip.AddrFromSlice(b[end:])
	}
	return binary.BigEndian.Uint16(b[1:]), h, ok && err == nil && !caller.Addr().Is4In6()
}
