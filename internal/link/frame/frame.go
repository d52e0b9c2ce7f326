// Package frame codes the control frames that links exchange among themselves.
// A frame is a kind, a varint length and a body, so a reader can skip kinds
// that it does not know.
package frame

import "encoding/binary"

// A Kind says what a frame's body holds.
type Kind byte

// The numbers are on the wire. Each sixteen belong to one package.
const (
	Probe Kind = 0x01 // link: whoever hears this, echo it
	Echo  Kind = 0x02 // link: the answer, with how well the prober is heard

	Hello         Kind = 0x10 // mesh: digests of what the sender knows
	NeighbourList Kind = 0x11 // mesh: nodes that the sender has just heard
	Solicitation  Kind = 0x12 // mesh: nodes that the sender wants to hear
	Report        Kind = 0x13 // mesh: whom one node hears
	Index         Kind = 0x14 // mesh: the reports that the sender holds

	Ping  Kind = 0x20 // gossip: a token to send back
	Ack   Kind = 0x21 // gossip: that token
	Ask   Kind = 0x22 // gossip: ping this node for me
	Vouch Kind = 0x23 // gossip: it answered
	State Kind = 0x24 // gossip: entries of the add and remove set

	Introduction Kind = 0x25 // gossip: one entry, for all who can hear

	Train  Kind = 0x30 // airtime: one of several datagrams sent back to back
	Timing Kind = 0x31 // airtime: how far apart they arrived
)

// Overhead is the most that a frame adds to a body that fits a datagram.
const Overhead = 3

// Mesh reports whether package mesh reads this kind.
func (k Kind) Mesh() bool { return k >= Hello && k <= Index }

// Gossip reports whether package gossip reads this kind.
func (k Kind) Gossip() bool { return k >= Ping && k <= State }

// Begin appends the start of a frame. The caller appends size bytes of body.
func Begin(b []byte, k Kind, size int) []byte {
	return binary.AppendUvarint(append(b, byte(k)), uint64(size))
}

// Next splits off the first frame of b.
func Next(b []byte) (k Kind, body, rest []byte, ok bool) {
	if len(b) == 0 {
		return 0, nil, nil, false
	}
	body, rest, ok = Cut(b[1:])
	return Kind(b[0]), body, rest, ok
}

// Cut splits off a varint length and that many bytes.
func Cut(b []byte) (body, rest []byte, ok bool) {
	size, n := binary.Uvarint(b)
	if n <= 0 || size > uint64(len(b)-n) {
		return nil, nil, false
	}
	return b[n:][:size], b[n:][size:], true
}
