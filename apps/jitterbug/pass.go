package jitterbug

import (
	"slices"
	"time"
)

// passTimeout is how long a candidate has to answer TP1.
const passTimeout = time.Second

// A pass is the leader's side of token_pass.
type pass struct {
	stream    stream
	candidate node
	rest      []node
}

// An offer is the candidate's side: what it knows of a token that has yet to arrive.
type offer struct {
	token int32
	nodes []node
}

// tickLeader starts to pass the token when the turn is over, and moves on from a silent candidate.
func (r *ring) tickLeader(now time.Duration) {
	switch {
	case r.state != Leader || now < r.due:
	case r.pass.stream != 0:
		r.passFailed(now)
	default:
		r.nodes.admit()
		r.offerTo(now, r.nodes.after(r.host))
	}
}

// offerTo sends TP1 to the first candidate that is allowed. With none, the next turn is ours too.
func (r *ring) offerTo(now time.Duration, candidates []node) {
	for i, n := range candidates {
		if !r.nodes.allowed(n) {
			continue
		}
		s := r.carrier.open(n.addr)
		if s == 0 {
			r.nodes.judge(n, false)
			continue
		}
		r.pass, r.due = pass{s, n, candidates[i+1:]}, now+passTimeout
		r.carrier.send(s, message{kind: tp1, token: r.token, hash: hashNodes(r.nodes.entries)})
		return
	}
	r.lead(now, false)
}

func (r *ring) passFailed(now time.Duration) {
	p := r.pass
	r.endPass()
	r.nodes.judge(p.candidate, false)
	r.cfg.Logger.Info("a node did not take the token", "host", p.candidate.host)
	r.offerTo(now, p.rest)
}

func (r *ring) endPass() {
	if r.pass.stream != 0 {
		r.carrier.abort(r.pass.stream)
	}
	r.pass = pass{}
}

// converse takes a message of token_pass, on either side.
func (r *ring) converse(now time.Duration, s stream, m message) {
	o, offered := r.offers[s]
	switch {
	case m.kind == tp1:
		r.offers[s] = offer{m.token, slices.Clip(r.nodes.entries)}
		answer := tp2
		if m.hash == hashNodes(r.nodes.entries) {
			answer = tp3
		}
		r.carrier.send(s, message{kind: answer})
	case (m.kind == tp2 || m.kind == tp3) && s == r.pass.stream:
		r.handOver(now, m.kind == tp2)
	case m.kind == tp4 && offered:
		r.offers[s] = offer{o.token, m.nodes}
	case m.kind == tp5 && offered:
		delete(r.offers, s)
		r.take(now, o, m.data)
	}
}

// handOver sends the token. From here on it counts as passed whatever becomes of
// it: a lost token is restored, but a copy under the same id would never be merged.
func (r *ring) handOver(now time.Duration, withList bool) {
	if withList {
		r.carrier.send(r.pass.stream, message{kind: tp4, nodes: r.nodes.entries})
	}
	r.carrier.send(r.pass.stream, message{kind: tp5, data: r.data})
	r.nodes.judge(r.pass.candidate, true)
	r.pass = pass{}
	r.enter(now, Waiter, Status{})
}

// closed says that nothing more will come on a stream.
func (r *ring) closed(now time.Duration, s stream) {
	delete(r.offers, s)
	if s == r.pass.stream {
		r.passFailed(now)
	}
}
