package membership

import (
	"slices"
	"time"

	"github.com/clique-mesh/clique/internal/timer"
	"github.com/clique-mesh/clique/internal/wire"
)

// The answering side of a merge.

// maxAnswers outlasts a round trip in which a crowd calls.
const maxAnswers = 64

// A rank orders views, so that the greater one calls. A large view goes on while
// small ones stop for it, and its members stay first in the list.
type rank struct {
	size   int
	leader uint64
}

func (a rank) above(b rank) bool { return a.size > b.size || a.size == b.size && a.leader < b.leader }

func (m *Membership) rank() rank { return rank{len(m.view.Members), m.cfg.Self.Incarnation} }

// An answer is our AJ1 to one call.
type answer struct {
	rank
	view        uint64
	call, nonce uint64
	heardAt     time.Duration // the first time
	sendAt      time.Duration
	sentAt      time.Duration
}

func (m *Membership) onAJ0(now time.Duration, h wire.Header, f wire.AJ0) {
	caller := rank{f.Size, f.Leader}
	if m.view.Index(f.Leader) >= 0 { // a late duplicate, or a member that we have yet to drop
		return
	}
	m.discovery.hear(f.Leader)
	if h.View == m.round.caller && slices.ContainsFunc(m.answers, func(a answer) bool { return a.nonce == m.round.answer && a.call != f.Nonce }) {
		m.giveUpRound(now) // our caller has started over, and is still in the same view
	}
	if f.Size+len(m.view.Members) > wire.MaxMembers {
		if caller.above(m.rank()) && !m.discovery.refused {
			m.discovery.refused = true
			m.cfg.Logger.Warn("cannot join: the room is full", "members", f.Size, "limit", wire.MaxMembers)
		}
		return
	}
	if !m.mayMerge(now) || m.call.invited {
		return
	}
	if !caller.above(m.rank()) {
		if now >= m.deferUntil(m.rank()) {
			m.callBack(now)
		}
		return
	}
	at := slices.IndexFunc(m.answers, func(a answer) bool { return a.call == f.Nonce })
	if at < 0 {
		if now < m.deferUntil(caller) {
			return
		}
		if len(m.answers) == 0 || now > m.answers[len(m.answers)-1].sentAt+m.cfg.FailAfter {
			m.contention.since = now
		}
		if len(m.answers) == maxAnswers {
			m.answers = slices.Delete(m.answers, 0, 1)
		}
		at = len(m.answers)
		m.answers = append(m.answers, answer{
			rank: caller, view: h.View, call: f.Nonce, nonce: m.cfg.Rand.Uint64() | 1,
			heardAt: now, sendAt: timer.Never, sentAt: now - callInterval,
		})
	}
	m.startPresenceCheck(now)
	a := &m.answers[at]
	a.sendAt = min(a.sendAt, max(now, a.sentAt+callInterval/2)+timer.Upto(m.cfg.Rand, 4*time.Millisecond))
	m.wake(a.sendAt)
}

func (m *Membership) sendAnswers(now time.Duration) {
	for i := range m.answers {
		a := &m.answers[i]
		if !m.due(now, a.sendAt) || !m.promising(now) || !m.mayPut(now, a.sendAt) {
			continue
		}
		a.sendAt, a.sentAt = timer.Never, now
		if now >= m.deferUntil(a.rank) {
			wire.AJ1{Call: a.call, Nonce: a.nonce, Leader: m.cfg.Self.Incarnation, Size: len(m.view.Members)}.Put(m.cfg.Out)
		}
	}
}

// onAJ2 stops our view for a caller that has now proved that it hears us.
func (m *Membership) onAJ2(now time.Duration, h wire.Header, f wire.AJ2) {
	for _, a := range m.answers {
		if a.nonce == f.Answer && a.view == h.View && now < a.sentAt+m.cfg.FailAfter/2 &&
			m.mayMerge(now) && !m.call.invited && now >= m.deferUntil(a.rank) && (m.promises.aborted == 0 || m.promising(now)) {
			m.call = call{}
			m.propose(now, a.nonce, a.view)
		}
	}
}
