package udp

import (
	"crypto/sha256"
	"encoding/binary"
	"net/netip"
)

// DefaultPort is below the range from which systems draw ephemeral ports.
const DefaultPort = 24287

// The groups that all rooms share. No room's own group is in 239.255.254.0/24.
var (
	directory4 = netip.MustParseAddr("239.255.254.1")
	directory6 = netip.MustParseAddr("ff12::c11c:1")
)

// RoomGroup returns a room's multicast address. Rooms that draw the same one
// hear each other's datagrams, and drop them by their tag.
//
// This mapping is part of the protocol: members that differ in it never meet.
func RoomGroup(room string, ipv6 bool) netip.Addr {
	sum := sha256.Sum256([]byte("clique group v1\x00" + room))
	if ipv6 {
		a := [16]byte{0xff, 0x12}
		copy(a[8:], sum[8:16])
		a[12] |= 0x80 // RFC 3307 keeps the lower group ids for IANA
		return netip.AddrFrom16(a)
	}
	// The top /24 is for well-known services such as SSDP (RFC 2365).
	n := binary.BigEndian.Uint32(sum[:]) % (254 << 8)
	return netip.AddrFrom4([4]byte{239, 255, byte(n >> 8), byte(n)})
}

// DirectoryGroup returns the multicast address that all rooms share.
func DirectoryGroup(ipv6 bool) netip.Addr {
	if ipv6 {
		return directory6
	}
	return directory4
}

// FamilyName returns "IPv4" or "IPv6".
func FamilyName(ipv6 bool) string {
	if ipv6 {
		return "IPv6"
	}
	return "IPv4"
}
