// Package wire is the codec for packets and the frames inside them, as laid out
// in docs/packets.md. It is pure.
//
// Parsers ignore bytes after the fields that they know, so that a later release
// can append some. What they return may point into their input.
package wire

import "encoding/binary"

// Limits that every member relies on.
const (
	MaxMembers   = 256           // an index in a view is one byte
	MaxName      = 128           // bytes
	MaxMessage   = 16 << 20      // bytes
	MaxWindow    = 4096          // a sender's unacknowledged packets
	MaxFragments = 5 * MaxWindow // in a row; the largest message needs fewer
)

// HeaderSize is the length of an encoded Header.
const HeaderSize = 14

// A Header starts every packet. It names the sender by its place in a view, so
// no collision of wire ids can attribute a packet wrongly.
type Header struct {
	View   uint64
	Sender int    // index in the view
	Round  uint8  // changes when the sender wants acknowledgements
	Serial uint32 // counts the sender's packets in the view, from 1; it wraps
}

func (h Header) put(b []byte) {
	binary.BigEndian.PutUint64(b, h.View)
	b[8], b[9] = byte(h.Sender), h.Round
	binary.BigEndian.PutUint32(b[10:], h.Serial)
}

// ParseHeader splits a packet into its header and its frames.
func ParseHeader(b []byte) (h Header, frames []byte, ok bool) {
	r := reader{b: b}
	h = Header{View: r.u64(), Sender: r.index(), Round: r.u8(), Serial: r.u32()}
	return h, r.b, r.ok()
}

// Later reports whether serial a comes after serial b.
func Later(a, b uint32) bool { return int32(a-b) > 0 }

// A Kind tells frames apart. Receivers skip kinds that they do not know.
type Kind uint8

// The kinds of frame.
const (
	KindUnknown Kind = iota
	KindData
	KindSession
	KindAck
	KindProbe
	KindRepairRequest
	KindParity
	KindWhoisRequest
	KindWhoisReply
	KindChunk
	KindHello
	KindBye
	KindFA
	KindPropose
	KindReport
	KindAJ0
	KindAJ1
	KindAJ2
	KindJoin
	KindInstall
	Kinds // how many there are
)

var kindNames = [Kinds]string{
	"unknown", "data", "session", "ack", "probe", "repair_request", "parity", "whois_request", "whois_reply",
	"chunk", "hello", "bye", "fa", "propose", "report", "aj0", "aj1", "aj2", "join", "install",
}

func (k Kind) known() Kind {
	if k >= Kinds {
		return KindUnknown
	}
	return k
}

func (k Kind) String() string { return kindNames[k.known()] }

// A Frame is one unit of the protocol. Several share a packet.
type Frame struct {
	Kind Kind
	Body []byte
}

// NextFrame splits the first frame off.
func NextFrame(frames []byte) (f Frame, rest []byte, ok bool) {
	r := reader{b: frames}
	f = Frame{Kind: Kind(r.u8()), Body: r.bytes()}
	return f, r.b, r.ok()
}

// A Tally counts frames and their bytes by kind.
type Tally [Kinds]struct{ Frames, Bytes uint64 }

// Add counts frames whose bodies have one size.
func (t *Tally) Add(kind Kind, frames, size int) {
	c := &t[kind.known()]
	c.Frames += uint64(frames)
	c.Bytes += uint64(frames * size)
}
