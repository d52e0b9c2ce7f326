package room

import (
	"encoding/binary"
	"errors"
	"math"

	"github.com/clique-mesh/clique"
	"github.com/clique-mesh/clique/apps/chat/internal/record"
)

// Stream tags the chat's messages, so that other programs can share its room.
const Stream = 0x4348 // "CH"

// MaxPeople is the most people who chat through one member.
const MaxPeople = 65

const (
	version = 1
	level   = 1 // what this release can read. An offer that ends before its level is of level 0: see [Peer.Basic].

	maxMessage = 512 << 10 // bytes; an offer of maxSpans fits
	maxSpans   = 8192      // in one set
	maxID      = 256       // bytes in a view's or a member's id
	batchSize  = 16 << 10  // bytes of lines, after which an answer goes on in another message
)

var errVersion = errors.New("chat message of another version")

type kind byte

const (
	kindLine   kind = iota + 1 // lines: one, just written
	kindPeople                 // badges: everybody who chats through the sender
	kindOffer                  // view, held, recent, older, level, seen: what the sender can supply
	kindWant                   // wanted: a request, sent to one member
	kindLines                  // asker, lines: part of an answer; only the last names the asker
)

// A message is what members exchange. Its kind says which fields count.
type message struct {
	kind                  kind
	view                  clique.ViewID
	asker                 clique.MemberID
	held                  uint64 // how many of the offered lines the sender is itself holding back
	level, seen           uint64 // seen counts the lines that the sender has ever had
	recent, older, wanted record.Set
	lines                 []*record.Line
	badges                []record.Badge
}

func (m *message) encode() []byte {
	b := []byte{version, byte(m.kind)}
	switch m.kind {
	case kindOffer:
		b = binary.AppendUvarint(record.AppendString(b, string(m.view)), m.held)
		b = m.older.Append(m.recent.Append(b))
		if m.level > 0 {
			b = binary.AppendUvarint(binary.AppendUvarint(b, m.level), m.seen)
		}
	case kindWant:
		b = m.wanted.Append(b)
	case kindLines:
		b = record.AppendString(b, string(m.asker))
	}
	for _, l := range m.lines {
		b = l.Append(b)
	}
	for _, badge := range m.badges {
		b = badge.Append(b)
	}
	return b
}

// decode leaves the fields of an unknown kind empty, so later releases can add kinds.
func decode(data []byte) (*message, error) {
	if len(data) < 2 || len(data) > maxMessage {
		return nil, record.ErrMalformed
	}
	if data[0] != version {
		return nil, errVersion
	}
	m, r := &message{kind: kind(data[1])}, record.NewReader(data[2:])
	switch m.kind {
	case kindLine:
		m.lines = append(m.lines, r.Line())
	case kindPeople:
		for r.More() && len(m.badges) < MaxPeople {
			m.badges = append(m.badges, r.Badge())
		}
	case kindOffer:
		m.view, m.held = clique.ViewID(r.Text(maxID)), r.Number(math.MaxUint64)
		m.recent, m.older = r.Set(maxSpans), r.Set(maxSpans)
		if r.More() {
			m.level, m.seen = r.Number(math.MaxUint64), r.Number(math.MaxUint64)
		}
	case kindWant:
		m.wanted = r.Set(4 * maxSpans) // a member of level 0 asks for both sets of an offer at once
	case kindLines:
		m.asker = clique.MemberID(r.Text(maxID))
		for r.More() {
			m.lines = append(m.lines, r.Line())
		}
	}
	return m, r.Err()
}
