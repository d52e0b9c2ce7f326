package leader

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"time"

	"github.com/clique-mesh/clique/apps/internal/voter"
)

const (
	wireVersion = 1
	stream      = 0x4c44 // "LD"

	maxSpan = 24 * time.Hour // as FailAfter
	maxTerm = math.MaxInt64
)

type kind byte

const (
	status  kind = iota + 1 // to all: what the sender claims, in place of whatever it claimed before
	grant                   // to a claimant: a promise, for the status with this term and stamp
	refusal                 // to a candidate: the vote for this term is gone
)

// A stance is a voter's part in the election.
type stance byte

const (
	unwilling stance = iota
	willing
	candidate
	elected
)

var errMalformed = errors.New("malformed")

// A message has the same fields whatever its kind.
type message struct {
	kind   kind
	list   uint64 // the digest of the sender's voters
	voted  uint64 // the highest term that the sender has backed
	stance stance
	term   uint64        // 0 in a status that claims nothing
	stamp  time.Duration // the claimant's clock when it sent its status
	span   time.Duration // how long a promise it asks for
}

func (m message) encode() []byte {
	b := binary.BigEndian.AppendUint64([]byte{wireVersion, byte(m.kind)}, m.list)
	return voter.AppendNumbers(b, m.voted, uint64(m.stance), m.term, uint64(m.stamp), uint64(m.span))
}

// decode ignores what follows the fields, so that a later release can add some.
func decode(b []byte) (message, error) {
	if len(b) > 0 && b[0] != wireVersion {
		return message{}, fmt.Errorf("version %d, not %d", b[0], wireVersion)
	}
	if len(b) < 10 {
		return message{}, errMalformed
	}
	f := voter.Fields{Rest: b[10:]}
	m := message{
		kind: kind(b[1]), list: binary.BigEndian.Uint64(b[2:]), voted: f.Number(), stance: stance(f.UpTo(uint64(elected))),
		term: f.Number(), stamp: time.Duration(f.Number()), span: time.Duration(f.UpTo(uint64(maxSpan))),
	}
	if f.Bad || m.kind == status && (m.stance >= candidate) != (m.term > 0) {
		return message{}, errMalformed
	}
	return m, nil
}
