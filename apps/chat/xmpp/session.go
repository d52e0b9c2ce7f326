package xmpp

import (
	"context"
	"math"
	"slices"
	"time"

	"mellium.im/xmpp/stanza"
)

const (
	maxUserRooms    = 16
	maxUserSessions = 8 // in one room
)

// An occupant is one XMPP account in one room, and a visitor of that room's hub.
type occupant struct {
	feed     *feed
	tag      string
	asked    string // the nickname that it asked for last
	sessions []*session

	mail   history   // its private messages of this visit, in both directions
	mailed time.Time // when it was last sent one
}

// A sessionKey is a client's full JID, and the bare JID by which it knows a room.
type sessionKey struct{ client, address string }

func (r *request) session() sessionKey { return sessionKey{r.from, bare(r.to)} }

// A session is one client in one room.
type session struct {
	sessionKey
	room     *room
	occupant *occupant // nil while the room is being opened
	waiting  int       // how many stanzas it has sent meanwhile
}

func (s *session) self() *person { return s.room.roster.people[s.occupant.tag] }

// admits says why a user may not have another session in a room, if there is a reason.
func (g *gateway) admits(user string, key roomKey) *stanza.Error {
	sessions := map[roomKey]int{key: 0}
	for _, s := range g.sessions {
		if bare(s.client) == user {
			sessions[s.room.roomKey]++
		}
	}
	switch {
	case len(sessions) > maxUserRooms:
		return refusal(stanza.Wait, stanza.ResourceConstraint, "You are in 16 rooms, which is the most. Leave one first.")
	case sessions[key] == maxUserSessions:
		return refusal(stanza.Wait, stanza.ResourceConstraint, "You are in the room with 8 clients, which is the most.")
	}
	return nil
}

// seatUser makes a user an occupant, and tells the others. The user's key derives from
// the gateway's and the bare JID, so it is the same from any client and on any day.
func (r *room) seatUser(ctx context.Context, req *request) (*occupant, error) {
	_, asked := req.target()
	user, err := r.hub.Visitor("xmpp:"+req.user(), chatNick(asked))
	if err == nil {
		_, err = user.Enter(ctx, r.name)
	}
	if err != nil {
		return nil, err
	}
	o := &occupant{feed: r.g.newFeed(user), tag: user.Peek(math.MaxUint64).Rooms[0].Me.Tag, asked: asked}
	r.occupants[req.user()] = o
	r.refresh()
	return o, nil
}

// remove ends a session without a word to its client. The user leaves the room with the last of them.
func (g *gateway) remove(s *session) {
	delete(g.sessions, s.sessionKey)
	r, o := s.room, s.occupant
	if o == nil {
		return
	}
	if o.sessions = slices.DeleteFunc(o.sessions, func(other *session) bool { return other == s }); len(o.sessions) > 0 {
		return
	}
	delete(r.occupants, bare(s.client))
	r.visits.Add(bare(s.client), g.confirmed)
	r.idle = time.Now()
	o.feed.user.Leave()
	o.feed.stop()
	r.refresh()
}

// bounced removes a client that the server can no longer reach.
func (g *gateway) bounced(s *session, req *request) {
	gone := []stanza.Condition{
		stanza.Gone, stanza.ItemNotFound, stanza.RecipientUnavailable, stanza.Redirect,
		stanza.RemoteServerNotFound, stanza.RemoteServerTimeout, stanza.ServiceUnavailable,
	}
	isGone := func(e element) bool { return slices.Contains(gone, stanza.Condition(e.XMLName.Local)) }
	if s != nil && req.kind != "iq" && slices.ContainsFunc(req.Error.Conditions, isGone) {
		g.send(s.farewell(statusTrouble))
		g.remove(s)
	}
}
