package leader

import (
	"time"

	"github.com/clique-mesh/clique"
)

// This file is the voter's part. Both of its rules are kept on disk:
//
//  1. It votes in a term only if it has backed no term as high. Majorities
//     overlap, so a term has one winner, and a later election a higher term.
//  2. Having backed a claim, it backs no other until the claim's span has passed
//     or the claimant has given it up. So one member at most holds a lease.

// A promise is the claim that a voter has backed last.
type promise struct {
	to   clique.MemberID
	term uint64
	span time.Duration // how long it binds after a restart
}

// hear takes a voter's status, this member's included.
func (m *machine) hear(now time.Duration, p *peer, msg message) {
	first := !p.votes
	p.votes, p.last, p.heardAt, p.answered = true, msg, now, false
	if first && !m.roster.counts(p) {
		m.log.Warn("two voters have one name; neither counts until one has gone", "voter", p.Name)
	}
	// A member never returns to a term that it has given up.
	if m.promise.to == p.ID && m.promise.term != msg.term {
		m.promise, m.boundUntil = promise{}, 0
	}
}

// answer replies to every claim that it can. The others wait for the promise to run out.
func (m *machine) answer(now time.Duration) {
	for _, p := range m.roster.peers {
		renewal := m.promise.to == p.ID
		if p.answered || !p.claims(now) || !renewal && now < m.boundUntil {
			continue
		}
		p.answered = true
		claim := p.last
		if !renewal && claim.stance == candidate && claim.term <= m.voted {
			m.reply(p, message{kind: refusal, term: claim.term})
			continue
		}
		// Backing an elected leader is no vote, so a higher term that came to nothing does not bar it.
		m.voted, m.boundUntil = max(m.voted, claim.term), p.lapsesAt()
		if m.promise = (promise{p.ID, claim.term, claim.span}); p == m.roster.self {
			m.promise.span = 0 // our own lease ends with our process
		}
		m.reply(p, message{kind: grant, term: claim.term, stamp: claim.stamp})
	}
}

func (m *machine) reply(to *peer, msg message) {
	if to == m.roster.self {
		msg.voted = m.voted
		m.count(to, msg)
	} else {
		m.out = append(m.out, m.address(to.ID, msg))
	}
}
