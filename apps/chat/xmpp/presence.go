package xmpp

import (
	"context"
	"slices"
	"strings"

	"mellium.im/xmpp/stanza"

	"github.com/clique-mesh/clique/apps/chat/internal/text"
)

const maxStatus = 200 // characters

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
