// Package idgen claims a member's 32-bit wire id by WHOIS, and translates
// others' ids to names. The link layer addresses members by that id.
//
// It is pure, and a part of package clique rather than an API of its own.
package idgen

import (
	"math/rand/v2"
	"slices"
	"time"

	"github.com/hashicorp/golang-lru/v2/simplelru"

	"github.com/clique-mesh/clique/internal/timer"
	"github.com/clique-mesh/clique/internal/wire"
)

const (
	// Probes this close together can miss a holder. That is safe, because the
	// incarnation exposes the collision later.
	probes        = 4
	probeInterval = 25 * time.Millisecond

	remembered     = 1024                   // ids, those of departed members included
	maxReplies     = 16                     // waiting to be sent
	replyDelay     = 20 * time.Millisecond  // at most, for a reply on another's behalf
	replyInterval  = 5 * time.Millisecond   // at least, between replies
	lookupInterval = 250 * time.Millisecond // at least, between look-ups
)

// Config describes the member that needs an id.
type Config struct {
	Self  wire.Member
	First uint32 // the first id to try; 0 draws one
	Rand  *rand.Rand
	Out   *wire.Packer
}

// A Registry holds a member's own id and those that it has learned.
type Registry struct {
	cfg     Config
	id      uint32
	probed  int
	probeAt time.Duration // Never once the id is ours
	claimed bool          // some id has been ours

	names    *simplelru.LRU[uint32, wire.Member]
	replies  []wire.WhoisReply
	replyAt  time.Duration
	lookupAt time.Duration
}

// New starts a claim at time 0.
func New(cfg Config) *Registry {
	names, _ := simplelru.NewLRU[uint32, wire.Member](remembered, nil) // fails only for a size below 1
	r := &Registry{cfg: cfg, names: names, id: cfg.First}
	if r.id == 0 {
		r.draw(0)
	}
	return r
}

func (r *Registry) draw(now time.Duration) {
	for old := r.id; r.id == 0 || r.id == old || r.names.Contains(r.id); {
		r.id = r.cfg.Rand.Uint32()
	}
	r.probed, r.probeAt = 0, now
}

// ID is the id to send under, or 0 until the first claim succeeds. After a
// collision the next candidate serves at once, so that the member stays reachable.
func (r *Registry) ID() uint32 {
	if !r.claimed {
		return 0
	}
	return r.id
}

// Observe notes that an incarnation uses an id. If that is ours, both lose it.
func (r *Registry) Observe(now time.Duration, id uint32, incarnation uint64) {
	if id != r.id || incarnation == r.cfg.Self.Incarnation {
		return
	}
	if r.probeAt == timer.Never {
		r.reply(now, wire.WhoisReply{ID: id, Member: r.cfg.Self}) // tells the other
	}
	r.draw(now + probeInterval)
}

// Name returns the name behind an id. If it is unknown, the others are asked.
func (r *Registry) Name(now time.Duration, id uint32) (string, bool) {
	m, ok := r.names.Get(id)
	if !ok && now >= r.lookupAt {
		r.lookupAt = now + lookupInterval
		wire.WhoisRequest{ID: id}.Put(r.cfg.Out)
	}
	return m.Name, ok
}

// Receive takes a WHOIS frame, and reports whether it was well formed.
func (r *Registry) Receive(now time.Duration, f wire.Frame) bool {
	if f.Kind == wire.KindWhoisRequest {
		req, ok := wire.ParseWhoisRequest(f.Body)
		if ok {
			r.onRequest(now, req)
		}
		return ok
	}
	reply, ok := wire.ParseWhoisReply(f.Body)
	if ok {
		r.replies = slices.DeleteFunc(r.replies, func(mine wire.WhoisReply) bool { return mine == reply })
		r.names.Add(reply.ID, reply.Member)
		r.Observe(now, reply.ID, reply.Incarnation)
	}
	return ok
}

func (r *Registry) onRequest(now time.Duration, req wire.WhoisRequest) {
	switch {
	case req.ID != r.id:
		if m, ok := r.names.Peek(req.ID); ok {
			r.reply(now+replyInterval+timer.Upto(r.cfg.Rand, replyDelay), wire.WhoisReply{ID: req.ID, Member: m})
		}
	case r.probeAt == timer.Never:
		r.reply(now, wire.WhoisReply{ID: r.id, Member: r.cfg.Self})
	case req.Claim: // two claim it at once
		r.draw(now + probeInterval)
	}
}

func (r *Registry) reply(at time.Duration, reply wire.WhoisReply) {
	if len(r.replies) == 0 {
		r.replyAt = max(r.replyAt, at)
	}
	if len(r.replies) < maxReplies && !slices.Contains(r.replies, reply) {
		r.replies = append(r.replies, reply)
	}
}

// Tick sends what is due and returns the next deadline.
func (r *Registry) Tick(now time.Duration) time.Duration {
	switch {
	case now < r.probeAt:
	case r.probed < probes:
		wire.WhoisRequest{ID: r.id, Claim: true}.Put(r.cfg.Out)
		r.probed, r.probeAt = r.probed+1, now+probeInterval
	default:
		wire.WhoisReply{ID: r.id, Member: r.cfg.Self}.Put(r.cfg.Out)
		r.claimed, r.probeAt = true, timer.Never
	}
	if len(r.replies) > 0 && now >= r.replyAt {
		r.replies[0].Put(r.cfg.Out)
		r.replies, r.replyAt = slices.Delete(r.replies, 0, 1), now+replyInterval
	}
	if len(r.replies) > 0 {
		return min(r.probeAt, r.replyAt)
	}
	return r.probeAt
}
