package xmpp

import (
	"context"
	"crypto/subtle"
	"slices"
	"time"

	"golang.org/x/text/unicode/norm"
	"mellium.im/xmpp/stanza"
)

var wrongPassword = refusal(stanza.Auth, stanza.NotAuthorized, "The room needs its password.")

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
