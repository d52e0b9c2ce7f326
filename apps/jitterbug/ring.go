package jitterbug

import (
	"math"
	"math/rand/v2"
	"net/netip"
	"slices"
	"time"
)

// A stream names one conversation of token_pass. 0 is none.
type stream uint64

// A carrier is what differs between a room and a subnet.
type carrier interface {
	open(to netip.AddrPort) stream // 0 if there is no way there
	send(s stream, m message)      // TP5 also ends the stream
	abort(s stream)
	lost(now time.Duration) // the coin has made the leader an orphan
}

// A ring is the part of a node that is the same on both carriers: its state
// variables, the leader's turn and token_pass.
type ring struct {
	cfg     Config
	rand    *rand.Rand
	carrier carrier
	host    int32
	// gather makes a node's first visit by a new token only merge and pass on,
	// so that turns resume from the data of the whole ring.
	gather bool

	state State
	since time.Duration // when the state was entered
	token int32         // positive
	data  []byte
	ahead bool // data may hold something that the token lacks
	nodes nodeList
	// visitors are the tokens that have come, in the order of their last visits.
	visitors []int32

	due    time.Duration // when a leader next acts
	pass   pass
	offers map[stream]offer // bounded by the carrier
	err    error
}

func newRing(cfg Config, random *rand.Rand, c carrier) ring {
	r := ring{cfg: cfg, rand: random, carrier: c, data: cfg.Data, nodes: newNodeList(), offers: map[stream]offer{}}
	r.host, r.token = r.draw(), r.draw()
	return r
}

// draw returns an id. It is never 0, which could not carry a sign.
func (r *ring) draw() int32 { return 1 + r.rand.Int32N(math.MaxInt32) }

// enter changes the state, and gives up any pass in progress.
func (r *ring) enter(now time.Duration, state State, news Status) {
	r.endPass()
	changed := r.state != state
	r.state, r.since = state, now
	if changed || news.Turn || news.Merged {
		news.State, news.Token, news.Nodes, news.Data = state, r.token, r.size(), r.data
		r.cfg.Observe(news)
	}
}

func (r *ring) size() int { return max(len(r.nodes.places()), 1) }

func (r *ring) setData(data []byte) {
	if len(data) > MaxData {
		r.err = ErrTooLarge
		return
	}
	r.data = data
}

// take receives a token. If we hold one already, the two become one.
func (r *ring) take(now time.Duration, o offer, data []byte) {
	merge := o.token != r.token || r.ahead || r.state == Leader
	if merge {
		data = r.cfg.Merge(r.data, data)
	}
	r.setData(data)
	r.nodes.adopt(o.nodes)

	if r.visit(o.token) && r.state != Leader {
		r.ahead = true // the greater token collects the data on its next lap
		r.enter(now, Waiter, Status{Merged: true})
		return
	}
	r.token = o.token
	r.lead(now, merge)
}

// visit notes a token, and reports whether a greater one has come since its last
// visit. The two then chase each other round the ring, and the lesser must stop.
func (r *ring) visit(token int32) (outranked bool) {
	if i := slices.Index(r.visitors, token); i >= 0 {
		outranked = slices.Max(r.visitors[i:]) > token
		r.visitors = slices.Delete(r.visitors, i, i+1)
	}
	r.visitors = append(r.visitors[max(len(r.visitors)-maxNodes, 0):], token)
	return outranked
}

// lead takes a turn, or loses the token to the coin.
func (r *ring) lead(now time.Duration, merged bool) {
	gathering := r.gather && r.ahead
	r.ahead = false
	r.nodes.admit()
	switch {
	case gathering:
		r.due = now
		r.enter(now, Leader, Status{Merged: merged})
	case r.cfg.Lose > 0 && r.rand.IntN(r.cfg.Lose) == 0 && r.rand.IntN(r.size()) == 0:
		r.enter(now, Orphan, Status{Merged: merged})
		r.carrier.lost(now)
	default:
		r.setData(r.cfg.Next(r.data))
		r.due = now + r.cfg.Hold
		r.enter(now, Leader, Status{Merged: merged, Turn: true})
	}
}
