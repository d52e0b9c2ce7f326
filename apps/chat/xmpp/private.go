package xmpp

import (
	"context"
	"time"

	"mellium.im/xmpp/stanza"

	"github.com/clique-mesh/clique/apps/chat/internal/hub"
)

// whisper sends a private message to the key of whoever has the nickname.
func (s *session) whisper(ctx context.Context, req *request, nick string) *stanza.Error {
	r, o := s.room, s.occupant
	to := r.roster.find(nick)
	if to == nil {
		return noOccupant
	}
	body, replyTo := req.text(&o.mail)
	lines, refused := r.g.lines(req, body)
	if refused != nil {
		return refused
	}
	d, refused := s.sayLines(ctx, req, lines, hub.Message{To: to.String(), ReplyTo: replyTo})
	o.mail.add(&post{refs: d.refs, stanzaID: req.id}, time.Now()) // outside the room, a reply names a message by its id
	return refused
}

// isMail reports whether e is a private message that its addressee has yet to be sent.
func isMail(e hub.Entry) bool { return e.Kind == hub.Private && !e.Mine && !e.Past }

// deliver passes on what is for one occupant alone.
func (r *room) deliver(o *occupant) {
	if len(o.sessions) == 0 { // it is still being let in
		return
	}
	up, _ := o.feed.read()
	mailed := false
	for _, e := range up.Entries {
		switch {
		case e.Kind == hub.Problem:
			for _, s := range o.sessions {
				r.g.send(s.notice(e.Text))
			}
		case isMail(e):
			p := newPost(e, &o.mail)
			o.mail.add(p, time.Now())
			for _, s := range o.sessions {
				m := s.text(p, "chat", p.delayed)
				m.User = new(mucUser)
				r.g.send(m)
			}
			mailed = true
		}
	}
	if mailed { // the sender is told that it has arrived once the server has answered this
		o.mailed = time.Now()
		r.g.ping(o.mailed)
	}
}
