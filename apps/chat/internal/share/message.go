package share

import (
	"encoding/binary"
	"errors"

	"github.com/clique-mesh/clique"
	"github.com/clique-mesh/clique/apps/chat/internal/record"
)

// Stream tags the messages that move files.
const Stream = 0x4346 // "CF"

const (
	version = 1
	maxID   = 256 // bytes in a member's id
)

var errVersion = errors.New("file message of another version")

type kind byte

const (
	kindSeek  kind = iota + 1 // blocks: who has any of these?
	kindHave                  // whole: the sender has some, or all; sent to the seeker
	kindWant                  // blocks: a request, sent to one holder; one for no block withdraws the last
	kindBlock                 // index, data; bulk
	kindDone                  // askers: the sender will send them no more; bulk
)

// A message is about one file. Its kind says which other fields count.
type message struct {
	kind   kind
	file   record.File
	blocks []bool
	whole  bool
	index  int
	data   []byte
	askers []clique.MemberID
}

func (m *message) encode() []byte {
	b := m.file.Append([]byte{version, byte(m.kind)})
	switch m.kind {
	case kindSeek, kindWant:
		b = appendBits(b, m.blocks)
	case kindHave:
		b = appendBits(b, []bool{m.whole})
	case kindBlock:
		b = append(binary.AppendUvarint(b, uint64(m.index)), m.data...)
	case kindDone:
		for _, id := range m.askers {
			b = record.AppendString(b, string(id))
		}
	}
	return b
}

// decode leaves the fields of an unknown kind empty, so later releases can add kinds.
func decode(data []byte) (*message, error) {
	if len(data) < 2 {
		return nil, record.ErrMalformed
	}
	if data[0] != version {
		return nil, errVersion
	}
	m, r := &message{kind: kind(data[1])}, record.NewReader(data[2:])
	if m.kind > kindDone {
		return m, nil
	}
	m.file = r.File()
	switch m.kind {
	case kindSeek, kindWant:
		m.blocks = readBits(r, m.file.Blocks())
	case kindHave:
		m.whole = readBits(r, 1)[0]
	case kindBlock:
		m.index, m.data = int(r.Number(uint64(m.file.Blocks()-1))), r.Rest()
	case kindDone:
		for r.More() && len(m.askers) < clique.MaxMembers {
			m.askers = append(m.askers, clique.MemberID(r.Text(maxID)))
		}
	}
	return m, r.Err()
}

func appendBits(b []byte, bits []bool) []byte {
	for i, set := range bits {
		if i%8 == 0 {
			b = append(b, 0)
		}
		if set {
			b[len(b)-1] |= 1 << (i % 8)
		}
	}
	return b
}

func readBits(r *record.Reader, n int) []bool {
	bits := make([]bool, n)
	var b byte
	for i := range bits {
		if i%8 == 0 {
			b = r.Byte()
		}
		bits[i] = b>>(i%8)&1 == 1
	}
	return bits
}
