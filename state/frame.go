package state

import (
	"encoding/binary"
	"errors"

	"github.com/clique-mesh/clique"
)

const frameVersion = 1

type frameKind byte

const (
	kindChunk frameKind = 1 + iota // the next part of a snapshot
	kindEnd                        // the snapshot is whole
	kindMark                       // a point in the stream, for Sync
)

var errMalformed = errors.New("malformed frame")

// A frame is one message on the reserved stream:
//
//	version  kind  uvarint(len(view))  view  body
//
// Chunks need no number, since a sender's messages arrive in order and without gaps.
type frame struct {
	kind frameKind
	view clique.ViewID // where the sides met, which may be long before the frame is delivered
	data []byte        // of a chunk
	side []int         // of an end: whose state it is, as ascending indexes in the view
	mark uint64
}

func (f frame) encode() []byte {
	b := []byte{frameVersion, byte(f.kind)}
	b = binary.AppendUvarint(b, uint64(len(f.view)))
	b = append(b, f.view...)
	switch f.kind {
	case kindChunk:
		b = append(b, f.data...)
	case kindEnd:
		for _, member := range f.side {
			b = binary.BigEndian.AppendUint16(b, uint16(member))
		}
	case kindMark:
		b = binary.BigEndian.AppendUint64(b, f.mark)
	}
	return b
}

// parseFrame returns a frame that points into b. One of an unknown kind has no body.
func parseFrame(b []byte) (frame, error) {
	if len(b) < 2 || b[0] != frameVersion {
		return frame{}, errMalformed
	}
	f := frame{kind: frameKind(b[1])}
	size, n := binary.Uvarint(b[2:])
	if n <= 0 || size > uint64(len(b)-2-n) {
		return frame{}, errMalformed
	}
	b = b[2+n:]
	f.view, b = clique.ViewID(b[:size]), b[size:]

	switch f.kind {
	case kindChunk:
		f.data = b
	case kindEnd:
		if len(b)%2 != 0 || len(b) > 2*clique.MaxMembers {
			return frame{}, errMalformed
		}
		for ; len(b) > 0; b = b[2:] {
			member := int(binary.BigEndian.Uint16(b))
			if len(f.side) > 0 && member <= f.side[len(f.side)-1] {
				return frame{}, errMalformed
			}
			f.side = append(f.side, member)
		}
	case kindMark:
		if len(b) != 8 {
			return frame{}, errMalformed
		}
		f.mark = binary.BigEndian.Uint64(b)
	}
	return f, nil
}
