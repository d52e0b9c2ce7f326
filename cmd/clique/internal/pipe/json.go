package pipe

import (
	"bufio"
	"bytes"
	"encoding/json"
	"io"
	"slices"
	"unicode/utf8"

	"github.com/clique-mesh/clique"
)

// The JSON lines are an interface: add fields, and change none.
type (
	viewLine struct {
		Event    string            `json:"event"`
		View     clique.ViewID     `json:"view"`
		Self     clique.MemberID   `json:"self"`
		Members  []member          `json:"members"`
		Joined   []clique.MemberID `json:"joined"`
		Left     []departure       `json:"left"`
		Together []clique.MemberID `json:"together"`
	}
	messageLine struct {
		Event  string        `json:"event"`
		View   clique.ViewID `json:"view"`
		From   member        `json:"from"`
		Text   *string       `json:"text,omitempty"`
		Base64 []byte        `json:"base64,omitempty"`
	}
	member struct {
		ID   clique.MemberID `json:"id"`
		Name string          `json:"name"`
	}
	departure struct {
		ID     clique.MemberID `json:"id"`
		Reason clique.Reason   `json:"reason"`
	}
)

type jsonPrinter struct {
	*bufio.Writer
	encoder *json.Encoder
	heads   map[clique.MemberID][]byte // how each sender's lines begin in this view
}

func newJSONPrinter(w *bufio.Writer) jsonPrinter {
	return jsonPrinter{w, newEncoder(w), map[clique.MemberID][]byte{}}
}

func newEncoder(w io.Writer) *json.Encoder {
	e := json.NewEncoder(w)
	e.SetEscapeHTML(false)
	return e
}

func (p jsonPrinter) view(v *clique.View) error {
	clear(p.heads)
	id := func(m clique.Member) clique.MemberID { return m.ID }
	return p.encoder.Encode(viewLine{
		Event: "view", View: v.ID, Self: v.Self.ID,
		Members:  list(v.Members, func(m clique.Member) member { return member(m) }),
		Joined:   list(v.Joined, id),
		Left:     list(v.Left, func(d clique.Departure) departure { return departure{d.ID, d.Reason} }),
		Together: list(v.Together, id),
	})
}

func (p jsonPrinter) message(m *clique.Message) error {
	if !slices.ContainsFunc(m.Data, mayNeedEscape) {
		return p.plainMessage(m)
	}
	line := messageLine{Event: "message", View: m.View, From: member(m.From)}
	if utf8.Valid(m.Data) {
		line.Text = new(string(m.Data))
	} else {
		line.Base64 = m.Data
	}
	return p.encoder.Encode(&line)
}

func mayNeedEscape(b byte) bool { return b < ' ' || b > '~' || b == '"' || b == '\\' }

// plainMessage is message for text that can be copied as it is. The encoder
// would cost more than the whole protocol does.
func (p jsonPrinter) plainMessage(m *clique.Message) error {
	const tail = "\"}\n"
	head := p.heads[m.From.ID]
	if head == nil {
		var empty bytes.Buffer
		if err := newEncoder(&empty).Encode(messageLine{Event: "message", View: m.View, From: member(m.From), Text: new("")}); err != nil {
			return err
		}
		head = bytes.TrimSuffix(empty.Bytes(), []byte(tail))
		p.heads[m.From.ID] = head
	}
	_, _ = p.Write(head) // a failure shows in the last write too
	_, _ = p.Write(m.Data)
	_, err := p.WriteString(tail)
	return err
}

// list maps a slice, and never returns the nil that JSON would show as null.
func list[From, To any](from []From, f func(From) To) []To {
	to := make([]To, len(from))
	for i, x := range from {
		to[i] = f(x)
	}
	return to
}
