package xmpp

import (
	"bufio"
	"encoding/xml"
	"errors"
	"io"
	"slices"
	"strings"

	"mellium.im/xmlstream"
	"mellium.im/xmpp/component"
	"mellium.im/xmpp/jid"
	"mellium.im/xmpp/stream"
)

const (
	maxStanza = 128 << 10
	maxID     = 1024 // of whatever is sent back as it came, so that no answer outgrows the server's limit
)

var errStreamEnded = errors.New("the server has closed the connection")

// A request is a stanza from the server. Its addresses stay as the server
// spells them: it has prepared them, and may allow what package jid does not.
type request struct {
	kind              string // message, presence or iq
	from, to, id, typ string
	tooLarge          bool // then the payload is empty
	paid              bool // it has been charged to the user's rate, and then had to wait
	payload
}

type payload struct {
	Bodies   []string  `xml:"jabber:component:accept body"`
	Subjects []string  `xml:"jabber:component:accept subject"`
	Thread   *struct{} `xml:"jabber:component:accept thread"`
	Show     string    `xml:"jabber:component:accept show"`
	Status   string    `xml:"jabber:component:accept status"`
	Error    struct {
		Conditions []element `xml:",any"`
	} `xml:"jabber:component:accept error"`

	Join *struct {
		Password string        `xml:"password"`
		History  historyLimits `xml:"history"`
	} `xml:"http://jabber.org/protocol/muc x"`
	OriginID  reference  `xml:"urn:xmpp:sid:0 origin-id"`
	Reply     *reference `xml:"urn:xmpp:reply:0 reply"`
	Fallbacks []fallback `xml:"fallback"` // clients use two namespaces

	Others []element `xml:",any"`
}

// An element is a child of which little more than the name matters.
type element struct {
	XMLName xml.Name
	Node    string `xml:"node,attr"`
}

// has reports whether one of the other children is in one of the namespaces.
func (p *payload) has(spaces ...string) bool {
	return slices.ContainsFunc(p.Others, func(e element) bool { return slices.Contains(spaces, e.XMLName.Space) })
}

// user is the sender's bare JID, which stands for a person.
func (r *request) user() string { return bare(r.from) }

// target splits the address that the stanza is for.
func (r *request) target() (local, nick string) {
	local, _, nick, _ = jid.SplitString(r.to) // one that cannot be split names the service
	return local, nick
}

func bare(address string) string {
	address, _, _ = strings.Cut(address, "/")
	return address
}

// A reader takes stanzas from a stream whose handshake is over.
//
// It does not go through the session, which takes any element in the stream's
// own namespace for the end of the stream, even one inside a user's stanza.
type reader struct {
	sock    *socket
	decoder *xml.Decoder
}

func newReader(sock *socket) *reader {
	// The session has read the real header, and with it the namespaces.
	header := `<stream:stream xmlns="` + component.NSAccept + `" xmlns:stream="` + stream.NS + `">`
	sock.in = bufio.NewReader(io.MultiReader(strings.NewReader(header), sock.in))
	r := &reader{sock, xml.NewDecoder(sock)}
	_, _ = r.token() // that header
	return r
}

func (r *reader) token() (xml.Token, error) {
	r.sock.left = maxToken
	return r.decoder.Token()
}

// next returns the next stanza. An error ends the stream.
func (r *reader) next() (*request, error) {
	for {
		token, err := r.token()
		if err != nil {
			return nil, err
		}
		switch start := token.(type) {
		case xml.EndElement:
			return nil, errStreamEnded
		case xml.StartElement:
			if start.Name == (xml.Name{Space: stream.NS, Local: "error"}) {
				var cause stream.Error
				if err := r.decoder.DecodeElement(&cause, &start); err != nil {
					return nil, err
				}
				return nil, cause
			}
			return r.stanza(start.Copy())
		}
	}
}

func (r *reader) stanza(start xml.StartElement) (*request, error) {
	req := &request{
		kind: start.Name.Local,
		from: attribute(start, "from"), to: attribute(start, "to"), id: attribute(start, "id"), typ: attribute(start, "type"),
	}
	if len(req.id) > maxID {
		req.id, req.tooLarge = "", true
	}
	tokens, end := []xml.Token{start}, r.decoder.InputOffset()+maxStanza
	for depth := 1; depth > 0; {
		token, err := r.token()
		if err != nil {
			return nil, err
		}
		switch token.(type) {
		case xml.StartElement:
			depth++
		case xml.EndElement:
			depth--
		}
		if req.tooLarge = req.tooLarge || r.decoder.InputOffset() > end; !req.tooLarge {
			tokens = append(tokens, xml.CopyToken(token))
		}
	}
	// The XML is well formed and every field is text, so only its depth can fail it.
	if !req.tooLarge && xml.NewTokenDecoder(replay(tokens)).Decode(&req.payload) != nil {
		req.payload, req.tooLarge = payload{}, true
	}
	return req, nil
}

func replay(tokens []xml.Token) xml.TokenReader {
	return xmlstream.ReaderFunc(func() (xml.Token, error) {
		if len(tokens) == 0 {
			return nil, io.EOF
		}
		token := tokens[0]
		tokens = tokens[1:]
		return token, nil
	})
}

// attribute ignores those with a namespace. A struct tag would not, and a user's x:from would pass for the server's from.
func attribute(start xml.StartElement, name string) string {
	for _, a := range start.Attr {
		if a.Name == (xml.Name{Local: name}) {
			return a.Value
		}
	}
	return ""
}
