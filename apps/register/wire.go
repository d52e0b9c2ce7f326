package register

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math"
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
	age        uint64 // in a voter's update: milliseconds since its start
	voters     voters // in a voter's update
	data       []byte
}

func (m message) encode() []byte {
	b := binary.BigEndian.AppendUint64([]byte{wireVersion, byte(m.kind)}, m.list)
	b = appendNumbers(b, m.epoch, m.valueEpoch, m.arg, m.age)
	return appendBytes(appendVoters(b, m.voters), m.data)
}

// decode ignores what follows the fields, so that a later release can add some.
func decode(b []byte) (message, error) {
	if len(b) > 0 && b[0] != wireVersion {
		return message{}, fmt.Errorf("version %d, not %d", b[0], wireVersion)
	}
	if len(b) < 10 {
		return message{}, errMalformed
	}
	f := fields{rest: b[10:]}
	m := message{
		kind: kind(b[1]), list: binary.BigEndian.Uint64(b[2:]),
		epoch: f.number(), valueEpoch: f.number(), arg: f.number(), age: f.number(),
		voters: f.voters(), data: f.bytes(MaxValue),
	}
	if f.bad || m.valueEpoch > m.epoch || m.voters != nil && m.voters.digest() != m.list {
		return message{}, errMalformed
	}
	return m, nil
}

func appendNumbers(b []byte, numbers ...uint64) []byte {
	for _, n := range numbers {
		b = binary.AppendUvarint(b, n)
	}
	return b
}

func appendBytes[T string | []byte](b []byte, data T) []byte {
	return append(appendNumbers(b, uint64(len(data))), data...)
}

func appendVoters(b []byte, v voters) []byte {
	b = appendNumbers(b, uint64(len(v)))
	for _, name := range v {
		b = appendBytes(b, name)
	}
	return b
}

// fields reads what the append functions wrote, in a message or a state file.
type fields struct {
	rest []byte
	bad  bool
}

func (f *fields) upTo(limit uint64) uint64 {
	v, n := binary.Uvarint(f.rest)
	if n <= 0 || v > limit {
		f.bad = true
		return 0
	}
	f.rest = f.rest[n:]
	return v
}

// number leaves room above an epoch, so that counting on from it never wraps.
func (f *fields) number() uint64 { return f.upTo(math.MaxInt64) }

func (f *fields) bytes(limit uint64) []byte {
	n := int(f.upTo(limit))
	if n > len(f.rest) {
		f.bad, n = true, 0
	}
	b := f.rest[:n:n]
	f.rest = f.rest[n:]
	return b
}

func (f *fields) voters() voters {
	var names []string
	for range f.upTo(MaxVoters) {
		names = append(names, string(f.bytes(maxName)))
	}
	v, err := newVoters(names)
	f.bad = f.bad || err != nil
	return v
}
