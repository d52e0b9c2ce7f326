package state

import (
	"encoding/binary"
	"errors"
	"math"

	"github.com/clique-mesh/clique"
)

const frameVersion = 1

type frameKind byte

// The first release knows the first three kinds, and ignores the rest.
const (
	kindChunk  frameKind = 1 + iota // the next part of a snapshot, or after an offer, of a round
	kindEnd                         // the snapshot is whole
	kindMark                        // a point in the stream, for Sync
	kindHello                       // the sender answers offers
	kindIntent                      // so does its whole side, which has a snapshot worth comparing
	kindOffer                       // the root of that snapshot's tree
	kindWant                        // to a provider: the pieces of one level that the sender lacks
	kindRound                       // the pieces that the chunks since the last round were
)

func (k frameKind) inExchange() bool {
	return k == kindChunk || k == kindEnd || k >= kindIntent && k <= kindRound
}

// maxSnapshot leaves room for arithmetic on an offered size.
const maxSnapshot = 1 << 56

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
	side []int         // of an end or an intent: whose state it is, as ascending indexes in the view
	mark uint64

	level  int   // of an offer's root, a want or a round
	size   int64 // of the snapshot offered
	root   entry
	pieces runs
}

func (f frame) encode() []byte {
	b := []byte{frameVersion, byte(f.kind)}
	b = binary.AppendUvarint(b, uint64(len(f.view)))
	b = append(b, f.view...)
	switch f.kind {
	case kindChunk:
		b = append(b, f.data...)
	case kindEnd, kindIntent:
		for _, member := range f.side {
			b = binary.BigEndian.AppendUint16(b, uint16(member))
		}
	case kindMark:
		b = binary.BigEndian.AppendUint64(b, f.mark)
	case kindOffer:
		b = append(binary.BigEndian.AppendUint64(append(b, byte(f.level)), uint64(f.size)), f.root[:]...)
	case kindWant, kindRound:
		b = append(b, byte(f.level))
		for _, length := range f.pieces {
			b = binary.AppendUvarint(b, uint64(length))
		}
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

	ok := true
	switch f.kind {
	case kindChunk:
		f.data = b
	case kindEnd, kindIntent:
		f.side, ok = parseSide(b)
	case kindMark:
		if ok = len(b) == 8; ok {
			f.mark = binary.BigEndian.Uint64(b)
		}
	case kindOffer:
		if ok = len(b) >= 9+entrySize; ok {
			f.level, f.size, f.root = int(b[0]), int64(binary.BigEndian.Uint64(b[1:])), entry(b[9:])
		}
	case kindWant, kindRound:
		if ok = len(b) > 0; ok {
			f.level = int(b[0])
			f.pieces, ok = parseRuns(b[1:])
		}
	}
	if !ok || f.level >= maxHeight || f.size < 0 || f.size > maxSnapshot {
		return frame{}, errMalformed
	}
	return f, nil
}

func parseSide(b []byte) (side []int, ok bool) {
	if len(b)%2 != 0 || len(b) > 2*clique.MaxMembers {
		return nil, false
	}
	for ; len(b) > 0; b = b[2:] {
		member := int(binary.BigEndian.Uint16(b))
		if len(side) > 0 && member <= side[len(side)-1] {
			return nil, false
		}
		side = append(side, member)
	}
	return side, true
}

func parseRuns(b []byte) (r runs, ok bool) {
	for len(b) > 0 {
		length, n := binary.Uvarint(b)
		if n <= 0 || length > math.MaxUint32 || len(r) == maxRuns {
			return nil, false
		}
		r, b = append(r, uint32(length)), b[n:]
	}
	return r, true
}
