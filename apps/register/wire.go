package register

import (
	"encoding/binary"
	"errors"
	"fmt"

	"github.com/clique-mesh/clique/apps/internal/voter"
)

const (
	wireVersion = 1
	roomTag     = 0x5652 // "VR", the Stream of the register's messages
)

type kind byte

const (
	update        kind = iota + 1 // the sender's value; from a voter, also proof that it is stored
	electMe                       // data is the value proposed
	youHaveMyVote                 // arg is the epoch asked for
	refusal                       // arg is the epoch asked for; data is one byte, the verdict
	query                         // asks each voter for an update that repeats arg
	hello                         // the sender is a client
)

var errMalformed = errors.New("malformed")

// A message has the same fields whatever its kind.
type message struct {
	kind       kind
	list       uint64 // the digest of the voters that the sender goes by
	epoch      uint64 // the sender's current one
	valueEpoch uint64
	arg        uint64
	age        uint64     // in a voter's update: milliseconds since its start
	voters     voter.List // in a voter's update
	data       []byte
}

func (m message) encode() []byte {
	b := binary.BigEndian.AppendUint64([]byte{wireVersion, byte(m.kind)}, m.list)
	b = voter.AppendNumbers(b, m.epoch, m.valueEpoch, m.arg, m.age)
	return voter.AppendBytes(voter.AppendList(b, m.voters), m.data)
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
		kind: kind(b[1]), list: binary.BigEndian.Uint64(b[2:]),
		epoch: f.Number(), valueEpoch: f.Number(), arg: f.Number(), age: f.Number(),
		voters: f.List(), data: f.Bytes(MaxValue),
	}
	if f.Bad || m.valueEpoch > m.epoch || m.voters != nil && m.voters.Digest() != m.list {
		return message{}, errMalformed
	}
	return m, nil
}
