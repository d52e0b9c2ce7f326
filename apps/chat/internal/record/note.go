package record

import (
	"encoding/binary"

	"github.com/clique-mesh/clique/apps/chat/internal/text"
)

// A Note says what the next line of its feed is: a reply, or the announcement
// of a file. That line says the same in words, for a member that lacks the note
// or does not know notes.
type Note struct {
	ReplyTo ID  // in a ReplyNote
	Quoted  int // in a ReplyNote: how many bytes at the start of the line quote ReplyTo

	File File   // in a FileNote
	Name string // in a FileNote; as sent, and not safe to use
}

// Body is the note as the Text of a line of that kind.
func (n Note) Body(kind Kind) string {
	if kind == ReplyNote {
		return string(binary.AppendUvarint(n.ReplyTo.Append(nil), uint64(n.Quoted)))
	}
	return string(AppendString(n.File.Append(nil), n.Name))
}

// Note reads a ReplyNote or a FileNote.
func (l *Line) Note() (n Note, err error) {
	r := NewReader([]byte(l.Text))
	if l.Kind == ReplyNote {
		n.ReplyTo, n.Quoted = r.ID(), int(r.Number(text.MaxLine))
	} else {
		n.File, n.Name = r.File(), r.Text(text.MaxFileName)
	}
	return n, r.Err()
}
