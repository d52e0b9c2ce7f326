package xmpp

import (
	"context"
	"time"

	"golang.org/x/time/rate"
	"mellium.im/xmpp/stanza"
)

// What one user may do: a line or a change of presence costs 1.
const (
	userRate, userBurst = 10, 200
	joinCost            = 5 // it may try a password, and brings history
)

// handle answers one stanza.
func (g *gateway) handle(ctx context.Context, req *request) {
	s := g.sessions[req.session()]
	var refused *stanza.Error
	switch {
	case req.from == "" || req.to == "":
	case bare(req.from) == g.server.domain.String() || req.typ == "result":
		g.pinged(req)
	case s != nil && s.occupant == nil:
		refused = g.postpone(s, req)
	case req.typ == "error":
		g.bounced(s, req)
	case req.exits():
		g.exit(s, req)
	case req.tooLarge:
		refused = tooLarge
	case req.kind == "presence":
		refused = g.presence(ctx, s, req)
	case req.kind == "message":
		refused = g.message(ctx, s, req)
	case req.kind == "iq":
		refused = g.iq(ctx, s, req)
	}
	g.refuse(req, refused)
}

// refuse sends the error, if there is one. An error never answers an error, so that two services cannot keep each other busy.
func (g *gateway) refuse(req *request, refused *stanza.Error) {
	if refused != nil && req.typ != "error" {
		g.send(req.refuse(refused))
	}
}

// allow charges a user for a request. What costs no more than its refusal would is free.
func (g *gateway) allow(req *request, cost int) bool {
	limiter, ok := g.rates.Get(req.user())
	if !ok {
		limiter = rate.NewLimiter(userRate, userBurst)
		g.rates.Add(req.user(), limiter)
	}
	return limiter.AllowN(time.Now(), cost)
}
