package xmpp

import (
	"context"
	"errors"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"

	"mellium.im/xmpp/stanza"

	"github.com/clique-mesh/clique/apps/chat/internal/hub"
	"github.com/clique-mesh/clique/apps/chat/internal/text"
)

const (
	maxBody  = 64 << 10
	maxLines = 100

	sendWait = 250 * time.Millisecond // for the mesh to take a line, while the whole loop waits
	busyFor  = time.Second
)

// What clients send unasked, and would show as failed lines if it were refused.
var chatter = []string{
	"http://jabber.org/protocol/chatstates", "urn:xmpp:receipts", "urn:xmpp:chat-markers:0",
}

// The body of such a message only says that it is encrypted.
var encrypted = []string{
	"urn:xmpp:eme:0", "eu.siacs.conversations.axolotl", "urn:xmpp:omemo:2", "jabber:x:encrypted", "urn:xmpp:openpgp:0",
}

func notImplemented(why string) *stanza.Error {
	return refusal(stanza.Cancel, stanza.FeatureNotImplemented, why)
}

func (g *gateway) message(ctx context.Context, s *session, req *request) *stanza.Error {
	local, nick := req.target()
	groupchat := req.typ == "groupchat"
	setsSubject := groupchat && len(req.Subjects) > 0 && len(req.Bodies) == 0 && req.Thread == nil
	switch {
	case local == "":
		return unavailable
	case len(req.Bodies) == 0 && !setsSubject && req.has(chatter...):
		return nil
	case s == nil:
		return notOccupant
	case nick != "" && groupchat:
		return refusal(stanza.Modify, stanza.BadRequest, "A private message cannot have the type groupchat.")
	case req.has(encrypted...):
		return notImplemented("The room cannot read this. Turn off the client's encryption here.")
	case setsSubject:
		return s.setTopic(ctx, req)
	case len(req.Bodies) == 0:
		return notImplemented("The room carries only text.")
	case nick != "":
		return notImplemented("The room has no private messages.")
	case !groupchat:
		return refusal(stanza.Modify, stanza.BadRequest, "A message to the room must have the type groupchat.")
	}
	return s.say(ctx, req)
}

// lines parts a body into what the chat can say, and charges the user for it.
func (g *gateway) lines(req *request, body string) ([]string, *stanza.Error) {
	var lines []string
	for line := range strings.FieldsFuncSeq(body, func(r rune) bool { return r == '\n' || r == '\r' }) {
		if line = text.Clean(line); strings.TrimSpace(line) != "" {
			lines = append(lines, line)
		}
	}
	switch {
	case len(body) > maxBody || len(lines) > maxLines || len(req.OriginID.ID) > maxID:
		return nil, refusal(stanza.Modify, stanza.PolicyViolation, "Not sent: a message can have 100 lines and 64 KiB.")
	case !g.allow(req, max(1, len(lines)+len(body)/text.MaxLine)):
		return nil, tooFast
	}
	return lines, nil
}

// say passes a message to the room. The mesh gets its lines one by one, and the occupants here get it whole.
func (s *session) say(ctx context.Context, req *request) *stanza.Error {
	r := s.room
	lines, refused := r.g.lines(req, req.Bodies[0])
	if refused != nil {
		return refused
	}
	if len(lines) == 0 {
		return refusal(stanza.Modify, stanza.BadRequest, "Not sent: the message is blank.")
	}
	if p := s.repeated(req, lines); p != nil {
		r.g.send(s.groupchat(p, true))
		return nil
	}

	said := 0
	for i, line := range lines {
		if i > 0 || !strings.HasPrefix(line, "/me ") { // XEP-0245; any other slash is text
			line = hub.Literal(line)
		}
		if refused = s.input(ctx, line); refused != nil {
			break
		}
		said++
	}
	s.echo(req, strings.Join(lines[:said], "\n"))
	return refused
}

// repeated finds a message that the client sends again because a failing link took its echo.
func (s *session) repeated(req *request, lines []string) *post {
	body, since := strings.Join(lines, "\n"), time.Now().Add(-linger)
	return s.room.history.find(func(p *post) bool {
		return p.link != 0 && p.link != s.room.g.links && p.received.After(since) &&
			p.id == req.id && p.who.Tag == s.occupant.tag && p.body == body
	})
}

func (s *session) setTopic(ctx context.Context, req *request) *stanza.Error {
	lines, refused := s.room.g.lines(req, req.Subjects[0])
	if refused != nil {
		return refused
	}
	topic := strings.TrimSpace(strings.Join(lines, " "))
	switch topic { // the command takes a dash for no topic
	case "":
		refused = s.input(ctx, "/topic -")
	case "-":
		refused = s.input(ctx, "/topic -\u200b") // the hub drops the invisible character later
	default:
		refused = s.input(ctx, "/topic "+topic)
	}
	s.echo(req, topic)
	return refused
}

// input types a line for the user. A room whose sending is held up may cost the loop only a share of its time.
func (s *session) input(ctx context.Context, line string) *stanza.Error {
	r := s.room
	if time.Now().Before(r.busy) {
		return busy
	}
	ctx, cancel := context.WithTimeout(ctx, sendWait)
	defer cancel()
	_, err := s.occupant.feed.user.Input(ctx, r.seat, line)
	switch {
	case err == nil:
		return nil
	case errors.Is(err, context.DeadlineExceeded):
		r.busy = time.Now().Add(busyFor)
		return busy
	}
	return refusal(stanza.Modify, stanza.PolicyViolation, sentence(err)) // not-acceptable would make the client enter again
}

// echo relays the entries that req has just made, as one post with the client's ids.
func (s *session) echo(req *request, body string) {
	r, own := s.room, make(map[uint64]*post)
	for _, e := range s.occupant.written() {
		own[e.ID] = nil
		if len(own) == 1 {
			p := r.postOf(e)
			p.body, p.originID, p.link = body, req.OriginID.ID, r.g.links
			if req.id != "" {
				p.id = req.id
			}
			own[e.ID] = p
		}
	}
	r.relay(own)
}

// written returns the entries that the occupant has made since the last call.
func (o *occupant) written() (entries []hub.Entry) {
	up, _ := o.feed.read()
	for _, e := range up.Entries {
		if e.Mine && !e.Past && e.ID > o.lastWritten { // one that is not newer only says who got it
			o.lastWritten = e.ID
			entries = append(entries, e)
		}
	}
	return entries
}

// sentence is an error as a user should read it.
func sentence(err error) string {
	s := err.Error()
	first, size := utf8.DecodeRuneInString(s)
	return string(unicode.ToUpper(first)) + s[size:] + "."
}

func shorten(s string, most int) string {
	if runes := []rune(s); len(runes) > most {
		return string(runes[:most]) + "…"
	}
	return s
}
