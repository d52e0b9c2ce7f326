package xmpp

import (
	"cmp"
	"crypto/rand"
	"fmt"
	"strconv"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/clique-mesh/clique/apps/chat/internal/hub"
)

// A post is something said, as clients are sent it.
type post struct {
	who   hub.Name
	body  string
	quote *hub.Quote // of the post that it replies to, with that post's stanzaID as its Ref
	refs  []string   // the lines of the chat that it stands for

	stanzaID     string // by which replies name it, at every gateway and for ever (XEP-0359)
	id, originID string // its author's, if that is an occupant here
	link         int    // in that case, the number of the link that it came by

	said, received time.Time
	delayed        bool // it was said out of our hearing, or before the room was opened
}

// newPost looks among the earlier posts for the one that e replies to.
func newPost(e hub.Entry, earlier *history) *post {
	p := &post{who: e.Who, body: e.Text, refs: []string{e.Ref}, stanzaID: e.Ref, said: e.Time, delayed: e.Missed || e.Past}
	if e.Ref == "" { // an unsigned line
		p.refs, p.stanzaID = nil, rand.Text()
	}
	p.id = p.stanzaID
	if e.Quote != nil {
		p.quote = new(*e.Quote)
		if to := earlier.holding(e.Quote.Ref); to != nil {
			p.quote.Ref = to.stanzaID
		}
	}
	switch {
	case e.Kind == hub.Action:
		p.body = "/me " + e.Text
	case e.Kind == hub.Say && strings.HasPrefix(e.Text, "/me "):
		p.body = " " + e.Text // it was meant as text
	}
	return p
}

// A draft is what an occupant's stanza has become in the chat.
type draft struct {
	req  *request
	link int
	body string
	refs []string
}

// stamp makes the post for a draft's first line stand for all of them, under the client's ids.
func (d *draft) stamp(p *post) {
	p.body, p.refs, p.link = d.body, d.refs, d.link
	p.id, p.originID = cmp.Or(d.req.id, p.id), d.req.OriginID.ID
}

func (s *session) message(p *post, typ string, delayed bool) *reply {
	m := newReply("message", s.address, s.client, typ)
	m.ID = p.id
	if p.who != (hub.Name{}) {
		m.From += "/" + s.room.roster.author(p.who)
	}
	if delayed && !p.said.IsZero() {
		m.Delay = &delay{s.address, p.said.UTC()}
	}
	return m
}

// text is a message with a body. A reply (XEP-0461) starts with a quote, for clients that know nothing of replies.
func (s *session) text(p *post, typ string, delayed bool) *reply {
	m := s.message(p, typ, delayed)
	m.Body = p.body
	if q := p.quote; q != nil {
		author := s.room.roster.author(q.Who)
		quoted := fmt.Sprintf("> %s: %s\n", author, q.Text)
		m.Body, m.Reply = quoted+p.body, &reference{ID: q.Ref, To: s.address + "/" + author}
		m.Fallback = &fallback{For: nsReply}
		m.Fallback.Body.Start, m.Fallback.Body.End = "0", strconv.Itoa(utf8.RuneCountInString(quoted))
	}
	return m
}

func (s *session) groupchat(p *post, delayed bool) *reply {
	m := s.text(p, "groupchat", delayed)
	m.StanzaID = &reference{ID: p.stanzaID, By: s.address}
	if p.originID != "" {
		m.OriginID = &reference{ID: p.originID}
	}
	return m
}

func (s *session) subject(delayed bool) *reply {
	m := s.message(&s.room.subject, "groupchat", delayed)
	m.Subject = &s.room.subject.body
	return m
}

func (s *session) notice(notice string) *reply {
	return s.text(&post{id: rand.Text(), body: notice}, "groupchat", false)
}
