package jitterbug

import (
	"crypto/sha256"
	"math/rand/v2"
	"net/netip"
	"slices"
	"time"

	"github.com/clique-mesh/clique"
	"github.com/clique-mesh/clique/apps/internal/pump"
)

const (
	roomTag = 0x4a42 // "JB", the Stream of the ring's messages
	// rollCall is how long the first round waits for members that may not run Jitterbug at all.
	rollCall = 300 * time.Millisecond
)

// A room is a node on Clique, where a token is valid only in the view that made it.
//
// Each view starts token_restore. In the first round everybody multicasts TR1,
// which makes TR2 needless. In the second, whoever heard no greater id sends a
// new one in total order, and the first of these claims to be delivered is the
// token. So timing decides who claims, but never how many win.
type room struct {
	ring
	self    clique.MemberID
	members []clique.MemberID // the stream to members[i] is i+1
	addrs   []netip.AddrPort
	out     []pump.Message
	// looking holds a newcomer back from taking turns by itself while a ring may be about to answer.
	looking bool

	began     time.Duration
	heard     map[clique.MemberID]bool
	outranked bool
	claimed   bool
	crowned   bool // ring.token is this view's token
	won       bool // and we have yet to start it
}

func newRoom(cfg Config, random *rand.Rand) *room {
	r := &room{heard: map[clique.MemberID]bool{}}
	r.ring = newRing(cfg, random, r)
	r.gather = true
	return r
}

// memberAddr stands for a member on the node list: an IPv6 entry that holds a digest of its id.
func memberAddr(id clique.MemberID) netip.AddrPort {
	sum := sha256.Sum256([]byte(id))
	return netip.AddrPortFrom(netip.AddrFrom16([16]byte(sum[:16])), 0)
}

// Handle takes an event of the room.
func (r *room) Handle(now time.Duration, ev clique.Event) {
	switch ev := ev.(type) {
	case *clique.View:
		r.self, r.members, r.addrs = ev.Self.ID, nil, nil
		for _, m := range ev.Members {
			r.members, r.addrs = append(r.members, m.ID), append(r.addrs, memberAddr(m.ID))
		}
		r.nodes, r.visitors = newNodeList(), nil
		r.restore(now)
	case *clique.Message:
		if ev.Stream == roomTag {
			r.receive(now, ev)
		}
	}
}

func (r *room) receive(now time.Duration, ev *clique.Message) {
	m, err := decode(ev.Data)
	from := slices.Index(r.members, ev.From.ID)
	switch {
	case err != nil || from < 0:
		r.cfg.Logger.Debug("dropped a message", "from", ev.From.Name, "error", err)
	case m.kind == tr1 && ev.Total:
		r.claim(now, ev.From.ID, -m.token)
	case m.kind == tr1:
		r.nodes.remember(node{m.host, r.addrs[from]})
		r.heard[ev.From.ID] = true
		if m.token > -r.token || m.token == -r.token && m.host > r.host {
			r.outranked = true
		}
	case m.kind == tp1 && (!r.crowned || m.token != r.token):
		// Its sender had not yet read this view. The data stays with it, to be merged.
		delete(r.offers, stream(from+1))
	default:
		r.converse(now, stream(from+1), m)
	}
}

// restore voids the token and starts the first round.
func (r *room) restore(now time.Duration) {
	clear(r.offers)
	clear(r.heard)
	r.began, r.outranked, r.claimed, r.crowned, r.won = now, false, false, false, false
	r.enter(now, Orphan, Status{})
	r.multicast(r.token, false)
}

// claim takes a TR1 in total order. All members see the same sequence, so they agree on its effect.
func (r *room) claim(now time.Duration, from clique.MemberID, token int32) {
	switch {
	case !r.crowned:
		r.crowned, r.won = true, from == r.self
		r.token, r.ahead = token, true
		if !r.won {
			r.enter(now, Waiter, Status{})
		}
	case token == r.token:
		r.restore(now)
	}
}

// lost gives the token up by claiming its id once more.
func (r *room) lost(time.Duration) { r.multicast(r.token, true) }

// Tick does what is due.
func (r *room) Tick(now time.Duration) (out []pump.Message, deadline time.Duration, err error) {
	for r.deadline() <= now {
		switch {
		case r.state == Leader:
			r.tickLeader(now)
		case r.won:
			r.won = false
			r.lead(now, false)
		default:
			r.claimed = true
			r.multicast(r.draw(), true)
		}
	}
	out, r.out = r.out, nil
	return out, r.deadline(), r.err
}

func (r *room) deadline() time.Duration {
	switch {
	case r.state == Leader:
		return r.due
	case r.members == nil, r.looking && len(r.members) == 1, !r.won && (r.crowned || r.claimed):
		return pump.Never
	case !r.won && r.outranked:
		return r.began + 2*rollCall // in case the greater one never claims
	case len(r.heard) < len(r.members):
		return r.began + rollCall
	}
	return r.began
}

func (r *room) multicast(token int32, total bool) {
	r.post(message{kind: tr1, token: -token, host: r.host}, clique.Options{Total: total})
}

func (r *room) post(m message, opt clique.Options) {
	opt.Stream = roomTag
	r.out = append(r.out, pump.Message{Data: m.encode(), Options: opt})
}

func (r *room) open(to netip.AddrPort) stream { return stream(slices.Index(r.addrs, to) + 1) }
func (r *room) send(s stream, m message)      { r.post(m, clique.Options{To: r.members[s-1]}) }

// abort has nothing to do. An answer that comes late may be taken for that of a
// later TP1 to the same member, which is harmless: TP5 still follows that TP1.
func (r *room) abort(stream) {}
