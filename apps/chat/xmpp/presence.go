package xmpp

import (
	"context"
	"crypto/subtle"
	"slices"
	"strings"
	"time"

	"golang.org/x/text/unicode/norm"
	"mellium.im/xmpp/stanza"

	"github.com/clique-mesh/clique/apps/chat/internal/text"
)

const maxStatus = 200 // characters

var wrongPassword = refusal(stanza.Auth, stanza.NotAuthorized, "The room needs its password.")

func (r *request) exits() bool { return r.kind == "presence" && r.typ == "unavailable" }

func (g *gateway) presence(ctx context.Context, s *session, req *request) *stanza.Error {
	local, nick := req.target()
	switch {
	case req.typ == "subscribe":
		return unavailable
	case req.typ != "" || local == "" || nick == "" && req.Join == nil:
		return nil // a probe, or what a server sends to all in a user's contact list
	case strings.TrimSpace(nick) == "":
		return refusal(stanza.Modify, stanza.JIDMalformed, "Give a nickname.")
	case req.Join != nil:
		return g.enter(ctx, s, req)
	case s == nil: // it believes that it is in the room
		stale := session{sessionKey: req.session()}
		g.send(stale.departure(nick, statusSelf, statusKicked, statusTrouble))
		return nil
	case !g.allow(req, 1):
		return tooFast
	}
	if !s.present(ctx, req) {
		g.send(s.presence(s.self()))
	}
	return nil
}

// enter lets a client in. One that is in already has lost track, and is sent everything again.
func (g *gateway) enter(ctx context.Context, s *session, req *request) *stanza.Error {
	if !req.paid && !g.allow(req, joinCost) {
		return tooFast
	}
	req.paid = true
	w, ok := req.Join.History.window(time.Now())
	if !ok {
		return badLimits
	}
	key, refused := g.roomKey(req)
	switch {
	case refused != nil:
		return refused
	case s != nil && s.room.roomKey != key:
		return wrongPassword // it must not slip from a private room into the open one
	case s == nil:
		if s, refused = g.newSession(ctx, key, req); s == nil || s.occupant == nil {
			return refused
		}
	}

	// The session is kept out of broadcasts until it has been told where things stand.
	r, o := s.room, s.occupant
	o.sessions = slices.DeleteFunc(o.sessions, func(other *session) bool { return other == s })
	if len(o.sessions) == 0 { // a further client takes the nickname that the user has
		s.present(ctx, req)
	}
	o.sessions = append(o.sessions, s)
	if req.Join.History == (historyLimits{}) {
		w = r.history.usual(r.visits.Get(req.user()))
	}
	s.welcome(req, w)
	r.deliver(o)
	return nil
}

// roomKey finds the room that a request to enter is for.
func (g *gateway) roomKey(req *request) (roomKey, *stanza.Error) {
	local, _ := req.target()
	name, private := roomName(local)
	password, required := norm.NFKC.String(req.Join.Password), norm.NFKC.String(g.opt.Config.Password)
	switch {
	case name == "":
		return roomKey{}, noRoom
	case private && password == "", required != "" && subtle.ConstantTimeCompare([]byte(password), []byte(required)) != 1:
		return roomKey{}, wrongPassword
	}
	return roomKey{name, password}, nil
}

// newSession returns a session without an occupant if the request has to wait for the room.
func (g *gateway) newSession(ctx context.Context, key roomKey, req *request) (*session, *stanza.Error) {
	if refused := g.admits(req.user(), key); refused != nil {
		return nil, refused
	}
	r, refused := g.room(ctx, key)
	if refused != nil {
		return nil, refused
	}
	s := &session{sessionKey: req.session(), room: r, occupant: r.occupants[req.user()]}
	var err error
	if r.host == nil {
		refused = g.postpone(s, req)
	} else if s.occupant == nil {
		if s.occupant, err = r.seatUser(ctx, req); err != nil {
			refused = refusal(stanza.Wait, stanza.ServiceUnavailable, sentence(err))
		}
	}
	if refused != nil {
		return nil, refused
	}
	g.sessions[s.sessionKey] = s
	return s, nil
}

// welcome sends what XEP-0045 prescribes, in its order: the others, the user, the history and the subject.
func (s *session) welcome(req *request, w window) {
	r, self := s.room, s.self()
	for _, p := range r.roster.all() {
		if p != self {
			r.g.send(s.presence(p))
		}
	}
	own := s.presence(self)
	own.ID, own.User.Statuses = req.id, []status{statusSelf, statusLogged}
	if _, asked := req.target(); asked != self.nick {
		own.User.Statuses = append(own.User.Statuses, statusModified)
	}
	r.g.send(own)
	for _, past := range r.history.replay(w, func(p *post) *reply { return s.groupchat(p, true) }) {
		r.g.send(past)
	}
	r.g.send(s.subject(true))
	if r.password != "" && len(r.roster.people) == 1 && len(r.history.posts) == 0 {
		r.g.send(s.notice("Nobody else is here. If you expected company, check the password: each one leads to a room of its own."))
	}
}

// present takes the nickname and availability that a client asks for, and reports whether the room was told of a change.
func (s *session) present(ctx context.Context, req *request) (told bool) {
	r, o, self := s.room, s.occupant, s.self()
	was := *self
	self.show, self.status = "", text.Excerpt(text.Clean(req.Status), maxStatus)
	if slices.Contains([]string{"away", "chat", "dnd", "xa"}, req.Show) {
		self.show = req.Show
	}
	if _, asked := req.target(); asked != self.nick {
		o.asked = asked
		if nick := chatNick(asked); nick != self.Nick {
			_, _ = o.feed.user.Input(ctx, r.name, "/nick "+nick) // it is valid, and the user is seated
			r.refresh()
		}
	}
	if self.nick == was.nick && (self.show != was.show || self.status != was.status) {
		r.announce(change{person: self})
	}
	return self.nick != was.nick || self.show != was.show || self.status != was.status
}

// exit needs no session: a client that is not in the room is ignored.
func (g *gateway) exit(s *session, req *request) {
	if s != nil {
		farewell := s.farewell()
		farewell.ID = req.id
		g.send(farewell)
		g.remove(s)
	}
}

func (r *room) announce(c change) {
	switch {
	case c.person == nil:
		return
	case c.left:
		r.broadcast(func(s *session) *reply { return s.departure(c.nick) })
		return
	case c.was != "":
		r.broadcast(func(s *session) *reply {
			old := s.departure(c.was, statusRenamed)
			old.User.Item.Role, old.User.Item.Nick = "participant", c.nick
			if s.occupant.tag == c.Tag {
				old.User.Statuses = append(old.User.Statuses, statusSelf)
			}
			return old
		})
	}
	r.broadcast(func(s *session) *reply { return s.presence(c.person) })
}

// presence says that p is in the room. The mesh has no ranks, so all are participants.
func (s *session) presence(p *person) *reply {
	pr := newReply("presence", s.address+"/"+p.nick, s.client, "")
	pr.Show, pr.Status = p.show, p.status
	pr.User = &mucUser{Item: &mucItem{Affiliation: "none", Role: "participant"}}
	if p.Tag == s.occupant.tag {
		pr.User.Statuses = []status{statusSelf}
		if p.nick != s.occupant.asked {
			pr.User.Statuses = append(pr.User.Statuses, statusModified)
		}
	}
	return pr
}

func (s *session) departure(nick string, statuses ...status) *reply {
	pr := newReply("presence", s.address+"/"+nick, s.client, "unavailable")
	pr.User = &mucUser{&mucItem{Affiliation: "none", Role: "none"}, statuses}
	return pr
}

// farewell tells a client that it is out of the room, and why unless it asked to be.
func (s *session) farewell(why ...status) *reply {
	return s.departure(s.self().nick, append(why, statusSelf)...)
}
