package link

import (
	"crypto/sha256"
	"encoding/binary"

	"github.com/clique-mesh/clique/internal/link/frame"
	"github.com/clique-mesh/clique/internal/link/seal"
)

// The layout is drawn in docs/link.md.
const (
	version = 1

	prefixSize       = 4                           // flags and room tag
	openHeaderSize   = prefixSize + 8              // and node, sequence number
	sealedHeaderSize = prefixSize + seal.NonceSize // and salt
	relaySize        = 8                           // the origin's node and sequence number
	wireIDSize       = 4

	// maxFrames is how many bytes of frames fit a datagram, sealed or not.
	maxFrames = MaxDatagram - sealedHeaderSize - seal.Overhead - 2
)

// A kind says who a datagram is for. Own and hop datagrams are numbered apart,
// so that a gap among own datagrams always means loss.
type kind byte

const (
	kindOwn    kind = iota // the sender's packet or frames, for all who hear it
	kindHop                // a relayed packet or frames, for some of them
	kindNotice             // unsealed and unnumbered: see notice.go
)

// A mark says why a multicast travels in its address family.
type mark byte

const (
	markNone     mark = iota
	markOnly          // the sender needs to be spoken to in this family
	markBoth          // a copy went out in the other family
	markObserver      // nothing is to be learned from it
	marks             // how many there are
)

// flags is a datagram's first byte: version, kind and mark in two bits each,
// then these.
type flags byte

const (
	flagFlood  flags = 1 << 1
	flagFrames flags = 1 << 0
)

func makeFlags(k kind, m mark) flags { return version<<6 | flags(k)<<4 | flags(m)<<2 }

func (f flags) version() int { return int(f >> 6) }
func (f flags) kind() kind   { return kind(f >> 4 & 3) }
func (f flags) mark() mark   { return mark(f >> 2 & 3) }

// lane picks the key. Datagrams that share a number differ only in kind or
// mark, so no nonce covers two contents under one key.
func (f flags) lane() int { return int(f >> 2 & 7) }

// A tag is 23 bits of the hash of a room's name, and then tagSealed.
type tag uint32

const tagSealed tag = 1

func roomTag(room string, sealed bool) tag {
	sum := sha256.Sum256([]byte("clique room " + room))
	t := tag(binary.BigEndian.Uint32(sum[:])>>8) &^ tagSealed
	if sealed {
		t |= tagSealed
	}
	return t
}

func appendPrefix(b []byte, f flags, t tag) []byte {
	return binary.BigEndian.AppendUint32(b, uint32(f)<<24|uint32(t))
}

func parsePrefix(b []byte) (flags, tag) {
	return flags(b[0]), tag(binary.BigEndian.Uint32(b) & 0xffffff)
}

// A stamp names one datagram among those of its kind.
type stamp struct{ node, seq uint32 }

func (s stamp) append(b []byte) []byte {
	return binary.BigEndian.AppendUint64(b, uint64(s.node)<<32|uint64(s.seq))
}

func parseStamp(b []byte) stamp {
	return stamp{binary.BigEndian.Uint32(b), binary.BigEndian.Uint32(b[4:])}
}

// content is what a datagram carries: frames, a packet, or both.
type content struct {
	kind   kind
	frames []byte

	hasPacket bool
	flood     bool
	origin    stamp // of the own datagram that first carried the packet
	wireID    uint32
	packet    []byte
}

func (c *content) flags(m mark) flags {
	f := makeFlags(c.kind, m)
	if c.flood {
		f |= flagFlood
	}
	if len(c.frames) > 0 {
		f |= flagFrames
	}
	return f
}

func (c *content) append(b []byte) []byte {
	if len(c.frames) > 0 {
		b = append(binary.AppendUvarint(b, uint64(len(c.frames))), c.frames...)
	}
	if !c.hasPacket {
		return b
	}
	if c.kind == kindHop {
		b = c.origin.append(b)
	}
	return append(binary.BigEndian.AppendUint32(b, c.wireID), c.packet...)
}

// parse fills a zero content from the body of the datagram with this stamp.
func (c *content) parse(f flags, from stamp, b []byte) (ok bool) {
	c.kind, c.flood, c.origin = f.kind(), f&flagFlood != 0, from
	if f&flagFrames != 0 {
		if c.frames, b, ok = frame.Cut(b); !ok || len(b) == 0 {
			return ok
		}
	}
	if c.kind == kindHop {
		if len(b) < relaySize {
			return false
		}
		c.origin, b = parseStamp(b), b[relaySize:]
	}
	if len(b) < wireIDSize {
		return false
	}
	c.hasPacket, c.wireID, c.packet = true, binary.BigEndian.Uint32(b), b[wireIDSize:]
	return true
}
