package xmpp

import (
	"context"
	"io"
	"time"

	"github.com/hashicorp/golang-lru/v2/simplelru"
	"mellium.im/xmpp/stanza"

	"github.com/clique-mesh/clique"
	"github.com/clique-mesh/clique/apps/chat/internal/hub"
	"github.com/clique-mesh/clique/apps/chat/internal/limits"
)

const (
	maxRooms   = 64
	maxWaiting = 1024 // stanzas for a room that is being opened

	settleWait = 10 * time.Second // for the others and their history, before the first user is let in
	linger     = 10 * time.Minute // how long an empty room goes on storing what is said
)

// A roomKey tells rooms apart. On the mesh, one name with two passwords is two rooms.
type roomKey struct{ name, password string }

// A room is one room of the chat, with a hub of its own. The hub's host sits in it
// unseen: it keeps the room open, and its feed is what all occupants are sent.
type room struct {
	roomKey
	g   *gateway
	hub *hub.Hub

	host    *feed      // nil until the room is open
	waiting []*request // until then

	occupants map[string]*occupant // by bare JID
	roster    roster
	history   history
	subject   post
	visits    *simplelru.LRU[string, time.Time] // until when those who left had got everything
	idle      time.Time                         // since when it has had no occupant
	busy      time.Time                         // until when lines are refused without a wait
}

// room returns a room, which may not be open yet.
func (g *gateway) room(ctx context.Context, key roomKey) (*room, *stanza.Error) {
	if r := g.rooms[key]; r != nil {
		return r, nil
	}
	if len(g.rooms) == maxRooms {
		r := g.idlest()
		if r == nil {
			return nil, refusal(stanza.Wait, stanza.ServiceUnavailable, "The gateway serves as many rooms as it can.")
		}
		g.closeRoom(r)
	}
	r := &room{roomKey: key, g: g, occupants: make(map[string]*occupant), visits: perUser[time.Time]()}
	g.rooms[key] = r
	g.async(ctx, func() func() {
		err := r.open(ctx)
		return func() { g.opened(ctx, r, err) }
	})
	return r, nil
}

// open runs off the loop, which leaves r.hub alone until it has finished.
func (r *room) open(ctx context.Context) (err error) {
	opt := r.g.opt
	opt.Config.Password = r.password
	bounds := limits.Default
	bounds.Overhear = false   // nobody here can fetch a file
	r.g.opening <- struct{}{} // a password takes much memory
	r.hub = hub.New(hub.Config{
		Password: r.password, Store: r.g.files, Nick: "gateway", Limits: bounds,
		Join: func(ctx context.Context, name string, _ io.Writer) (*clique.Group, error) {
			return opt.Join(ctx, name, opt.Config)
		},
	})
	r.hub.Host().SetAway(true)
	if err = ctx.Err(); err == nil {
		_, err = r.hub.Host().Enter(ctx, r.name)
	}
	<-r.g.opening
	if err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(ctx, settleWait)
	defer cancel()
	_ = r.hub.Host().Settle(ctx) // what comes later comes with delay stamps
	return nil
}

// postpone keeps a stanza until the session's room is open.
func (g *gateway) postpone(s *session, req *request) *stanza.Error {
	if req.exits() {
		g.remove(s)
	} else if s.waiting++; s.waiting > userBurst || len(s.room.waiting) >= maxWaiting {
		return busy
	}
	s.room.waiting = append(s.room.waiting, req)
	return nil
}

func (g *gateway) opened(ctx context.Context, r *room, err error) {
	for _, s := range g.sessions {
		if s.room == r {
			g.remove(s) // its request to enter is about to be made again
		}
	}
	if err != nil {
		g.log.Warn("cannot enter a room", "room", r.name, "error", err)
		g.closeRoom(r)
	} else {
		r.host, r.idle = g.newFeed(r.hub.Host()), time.Now()
		r.load()
	}
	for _, req := range r.waiting {
		if err != nil && req.Join != nil {
			g.refuse(req, refusal(stanza.Wait, stanza.InternalServerError, "The gateway cannot enter the room: "+err.Error()))
		} else {
			g.handle(ctx, req)
		}
	}
	r.waiting = nil
}

// idlest is the open room that has been empty longest, or nil.
func (g *gateway) idlest() (idlest *room) {
	for _, r := range g.rooms {
		if r.host != nil && len(r.occupants) == 0 && (idlest == nil || r.idle.Before(idlest.idle)) {
			idlest = r
		}
	}
	return idlest
}

func (g *gateway) closeIdleRooms(now time.Time) {
	for r := g.idlest(); r != nil && now.Sub(r.idle) >= linger; r = g.idlest() {
		g.closeRoom(r)
	}
}

func (g *gateway) closeRoom(r *room) {
	delete(g.rooms, r.roomKey)
	r.host.stop()
	for _, o := range r.occupants {
		o.feed.stop()
	}
	g.working.Go(r.hub.Close)
}

// broadcast sends each session in the room the stanza that is made for it.
func (r *room) broadcast(stanzaFor func(*session) *reply) {
	for _, o := range r.occupants {
		for _, s := range o.sessions {
			r.g.send(stanzaFor(s))
		}
	}
}
