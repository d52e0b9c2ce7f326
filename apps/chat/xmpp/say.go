package xmpp

import (
	"context"
	"errors"
	"strconv"
	"strings"
	"time"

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

var blank = refusal(stanza.Modify, stanza.BadRequest, "Not sent: the message is blank.")

// say passes a message to the room. The mesh gets its lines one by one, and the occupants here get it whole.
func (s *session) say(ctx context.Context, req *request) *stanza.Error {
	r := s.room
	body, replyTo := req.text(&r.history)
	lines, refused := r.g.lines(req, body)
	if refused != nil {
		return refused
	}
	if p := s.repeated(req, strings.Join(lines, "\n")); p != nil {
		r.g.send(s.groupchat(p, true))
		return nil
	}
	d, refused := s.sayLines(ctx, req, lines, hub.Message{ReplyTo: replyTo})
	r.relay(d)
	return refused
}

// repeated finds a message that the client sends again because a failing link took its echo.
func (s *session) repeated(req *request, body string) *post {
	since := time.Now().Add(-linger)
	return s.room.history.find(func(p *post) bool {
		return p.link != 0 && p.link != s.room.g.links && p.received.After(since) &&
			p.id == req.id && p.who.Tag == s.occupant.tag && p.body == body
	})
}

func (s *session) setTopic(ctx context.Context, req *request) *stanza.Error {
	r := s.room
	lines, refused := r.g.lines(req, req.Subjects[0])
	if refused != nil {
		return refused
	}
	d := &draft{req: req, body: strings.Join(lines, " ")}
	d.refs, refused = r.write(ctx, func(ctx context.Context) ([]string, error) {
		return s.occupant.feed.user.SetTopic(ctx, r.name, d.body)
	})
	r.relay(d)
	return refused
}

// text returns a message's body and, if it replies to a known post, that post's line.
// The chat quotes that line itself, so the client's own quote goes.
func (r *request) text(known *history) (body, replyTo string) {
	body = r.Bodies[0]
	if r.Reply == nil {
		return body, ""
	}
	to := known.find(func(p *post) bool { return p.stanzaID == r.Reply.ID && len(p.refs) > 0 })
	if to == nil {
		return body, ""
	}
	for _, f := range r.Fallbacks {
		start, _ := strconv.Atoi(f.Body.Start) // a range that makes no sense removes nothing
		end, _ := strconv.Atoi(f.Body.End)
		if runes := []rune(body); f.For == nsReply && 0 <= start && start < end && end <= len(runes) {
			return string(runes[:start]) + string(runes[end:]), to.refs[0]
		}
	}
	return body, to.refs[0]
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

// sayLines says each line as m, up to the first that is refused. The draft holds those that went.
func (s *session) sayLines(ctx context.Context, req *request, lines []string, m hub.Message) (*draft, *stanza.Error) {
	r := s.room
	d := &draft{req: req, link: r.g.links}
	if len(lines) == 0 {
		return d, blank
	}
	for i, line := range lines {
		m.Text, m.Action = line, false
		if what, ok := strings.CutPrefix(line, "/me "); ok && i == 0 && m.To == "" && m.ReplyTo == "" && strings.TrimSpace(what) != "" {
			m.Text, m.Action = what, true // XEP-0245; any other slash is text
		}
		refs, refused := r.write(ctx, func(ctx context.Context) ([]string, error) { return s.occupant.feed.user.Say(ctx, r.name, m) })
		if refused != nil {
			return d, refused
		}
		d.body, d.refs, m.ReplyTo = strings.Join(lines[:i+1], "\n"), append(d.refs, refs...), ""
	}
	return d, nil
}

// write has the hub send something. A room that is held up may cost the loop only a share of its time.
func (r *room) write(ctx context.Context, send func(context.Context) ([]string, error)) (refs []string, refused *stanza.Error) {
	if time.Now().Before(r.busy) {
		return nil, busy
	}
	ctx, cancel := context.WithTimeout(ctx, sendWait)
	defer cancel()
	refs, err := send(ctx)
	switch {
	case errors.Is(err, context.DeadlineExceeded):
		r.busy = time.Now().Add(busyFor)
		return nil, busy
	case err != nil: // not-acceptable would make the client enter again
		return nil, refusal(stanza.Modify, stanza.PolicyViolation, sentence(err))
	}
	return refs, nil
}
