package xmpp

import (
	"context"
	"log/slog"
	"sync"
	"time"

	"github.com/hashicorp/golang-lru/v2/simplelru"
	"golang.org/x/time/rate"

	"github.com/clique-mesh/clique"
	"github.com/clique-mesh/clique/apps/chat/internal/store"
)

const (
	maxUsers  = 4096 // whose rate or last visit is remembered
	closeWait = 2 * time.Second
)

// A gateway is one loop, which owns all of this and is the only writer to the server.
//
// While the server is slow the loop waits, but the mesh does not: the hubs go
// on receiving and storing, and their feeds keep what the loop has yet to read.
type gateway struct {
	opt    Options
	log    *slog.Logger
	server server
	files  *store.Store

	link      *link     // nil while the server is away
	links     int       // how many there have been
	confirmed time.Time // the server has dealt with all that was sent before
	dropped   []*reply  // tell those who were in a room when the last link failed

	rooms    map[roomKey]*room
	sessions map[sessionKey]*session
	rates    *simplelru.LRU[string, *rate.Limiter]
	askers   []*request // for the list of rooms, while a survey runs

	changed  chan struct{} // some feed has more
	finished chan func()   // what the loop is to do with the result of slow work
	opening  chan struct{} // held by the one room that is being opened
	working  sync.WaitGroup
}

func newGateway(opt Options, s server, files *store.Store) *gateway {
	if opt.Join == nil {
		opt.Join = clique.Join
	}
	log := opt.Config.Logger
	if log == nil {
		log = slog.New(slog.DiscardHandler)
	}
	return &gateway{
		opt: opt, log: log, server: s, files: files,
		rooms: make(map[roomKey]*room), sessions: make(map[sessionKey]*session), rates: perUser[*rate.Limiter](),
		changed: make(chan struct{}, 1), finished: make(chan func()), opening: make(chan struct{}, 1),
	}
}

func perUser[T any]() *simplelru.LRU[string, T] {
	table, _ := simplelru.NewLRU[string, T](maxUsers, nil) // it fails only for a size below 1
	return table
}

func (g *gateway) run(ctx context.Context) error {
	first, err := g.server.connect(ctx)
	if err != nil {
		return err
	}
	g.attach(ctx, first)
	g.log.Info("connected to the XMPP server")
	defer g.close()

	tick := time.NewTicker(pingEvery)
	defer tick.Stop()
	for {
		var requests <-chan *request
		if g.link != nil {
			requests = g.link.requests
		}
		select {
		case <-ctx.Done():
			return nil
		case req, ok := <-requests:
			if ok {
				g.handle(ctx, req)
			} else {
				g.detach(ctx, g.link.err)
			}
		case <-g.changed:
			for _, r := range g.rooms {
				r.refresh()
			}
		case finish := <-g.finished:
			finish()
		case now := <-tick.C:
			if g.link != nil {
				g.ping(now)
				g.closeIdleRooms(now)
			}
		}
		if g.link != nil {
			if err := g.link.flush(); err != nil {
				g.detach(ctx, err)
			}
		}
	}
}

// async does slow work off the loop, and then has the loop call what the work returns.
func (g *gateway) async(ctx context.Context, work func() (finish func())) {
	g.working.Go(func() {
		select {
		case g.finished <- work():
		case <-ctx.Done():
		}
	})
}

func (g *gateway) attach(ctx context.Context, l *link) {
	g.link, g.confirmed = l, time.Now()
	g.links++
	l.closeAfter(ctx, closeWait)
	for _, notice := range g.dropped {
		l.send(notice)
	}
	g.dropped = nil
}

// detach takes everybody out of the rooms, since nobody knows what they got last.
// Those who are still online learn of it on the next link, and enter again.
func (g *gateway) detach(ctx context.Context, cause error) {
	g.link.close()
	g.link = nil
	if ctx.Err() != nil {
		return
	}
	g.log.Warn("lost the XMPP server; reconnecting", "cause", cause)
	for _, r := range g.rooms {
		for _, req := range r.waiting {
			if req.Join != nil {
				g.dropped = append(g.dropped, req.refuse(busy))
			}
		}
		r.waiting = nil
	}
	for _, s := range g.sessions {
		if s.occupant != nil {
			g.dropped = append(g.dropped, s.farewell(statusTrouble))
		}
		g.remove(s)
	}
	g.async(ctx, func() func() {
		l := g.server.reconnect(ctx, g.log)
		if l == nil {
			return func() {}
		}
		abandon := context.AfterFunc(ctx, l.close)
		return func() {
			if abandon() {
				g.log.Warn("connected to the XMPP server again")
				g.attach(ctx, l)
			}
		}
	})
}

func (g *gateway) close() {
	for _, s := range g.sessions {
		if s.occupant != nil {
			g.send(s.farewell(statusShutdown))
		}
	}
	if g.link != nil {
		g.link.close()
	}
	g.working.Wait() // so no room is still being opened
	for _, r := range g.rooms {
		g.closeRoom(r)
	}
	g.working.Wait()
}

// send drops what it is given while the server is away.
func (g *gateway) send(r *reply) {
	if g.link != nil {
		g.link.send(r)
	}
}

// ping sends the time to ourselves by way of the server. That shows whether the server is alive, and how far it has got.
func (g *gateway) ping(now time.Time) {
	domain := g.server.domain.String()
	ping := newReply("iq", domain, domain, "get")
	ping.ID, ping.Ping = now.UTC().Format(time.RFC3339Nano), &struct{}{}
	g.send(ping)
}

func (g *gateway) pinged(req *request) {
	if sent, err := time.Parse(time.RFC3339Nano, req.id); err == nil && req.typ == "get" {
		g.confirmed = sent
		for _, s := range g.sessions {
			if o := s.occupant; o != nil && !o.mailed.After(sent) {
				o.feed.confirm()
			}
		}
	}
}
