package xmpp

import (
	"crypto/rand"
	"strings"
	"time"

	"github.com/clique-mesh/clique/apps/chat/internal/hub"
)

// A post is something said in the room, as every occupant is sent it.
type post struct {
	who  hub.Name
	body string

	stanzaID     string // the room's name for it (XEP-0359)
	id, originID string // its author's, if that is an occupant here
	link         int    // in that case, the number of the link that it came by

	said, received time.Time
	delayed        bool // it was said out of our hearing, or before the room was opened
}

func (r *room) postOf(e hub.Entry) *post {
	id := rand.Text()
	p := &post{who: e.Who, body: e.Text, stanzaID: id, id: id, said: e.Time, delayed: e.Missed || e.Past}
	switch {
	case e.Kind == hub.Action:
		p.body = "/me " + e.Text
	case e.Kind == hub.Say && strings.HasPrefix(e.Text, "/me "):
		p.body = " " + e.Text // it was meant as text
	}
	return p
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

func (s *session) groupchat(p *post, delayed bool) *reply {
	m := s.message(p, "groupchat", delayed)
	m.Body, m.StanzaID = p.body, &reference{ID: p.stanzaID, By: s.address}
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
	m := s.message(&post{id: rand.Text()}, "groupchat", false)
	m.Body = notice
	return m
}
