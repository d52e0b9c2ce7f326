package membership

import (
	"slices"
	"time"

	"github.com/clique-mesh/clique/internal/mark"
	"github.com/clique-mesh/clique/internal/wire"
)

const maxPromises = 64

// A promise is open while its ballot may still lead to a view.
type promise struct {
	ballot    wire.Ballot
	keep      wire.Set
	renounced wire.Set // who is known to have given it up
	concluded bool     // by us, as its leader

	madeAt  time.Duration
	expires time.Duration // we give it up, or say again that we have
}

// promises keep the member frozen. While one is open, what it has accepted stays
// fixed, so it can reach the cut of any ballot that it has reported to.
type promises struct {
	open      []promise   // oldest first
	forgotten wire.Ballot // the highest that did not fit; it stays open until the view ends
	frozenAt  time.Duration

	aborted   wire.Ballot // the highest that is known to be
	abortedAt time.Duration
	notice    wire.Propose // of an abort, for a member that has missed it
	noticeAt  time.Duration
}

func (ps *promises) frozen() bool { return len(ps.open) > 0 || ps.forgotten != 0 }

func (ps *promises) find(b wire.Ballot) *promise {
	if i := slices.IndexFunc(ps.open, func(p promise) bool { return p.ballot == b }); i >= 0 {
		return &ps.open[i]
	}
	return nil
}

// keptSince returns the members that every open promise after b keeps.
func (ps *promises) keptSince(b wire.Ballot) wire.Set {
	kept := wire.Everyone(wire.MaxMembers)
	for _, p := range ps.open {
		if p.ballot > b {
			kept = kept.And(p.keep)
		}
	}
	return kept
}

// promise stops the transport for a ballot, and gives up all lower ones.
func (m *Membership) promise(now time.Duration, b wire.Ballot, keep wire.Set) {
	f, ps, self := &m.flush, &m.promises, m.view.Self
	m.answer(now, b, keep)
	if ps.frozen() {
		m.cfg.Marks.Hit(mark.BallotSuperseded)
	} else {
		f.own.Accepted, f.own.Full = m.cfg.Transport.Freeze()
		ps.frozenAt = now
	}
	for i := range ps.open {
		ps.open[i].renounced.Add(self)
	}
	if len(ps.open) == maxPromises {
		ps.forgotten, ps.open = ps.open[0].ballot, slices.Delete(ps.open, 0, 1)
	}
	patience := m.followerPatience()
	if b.Leader() == self {
		patience = m.leaderPatience()
	}
	ps.open = append(ps.open, promise{ballot: b, keep: keep, madeAt: now, expires: now + patience})
	f.reports[self] = f.own
	if keep.Len() > 1 {
		f.report.Start(now+m.jitter(20*time.Microsecond), 4*m.retryInterval(), m.cfg.FailAfter/6)
	}
}

// extendPromise waits longer for a ballot whose leader shows that it is at work.
func (m *Membership) extendPromise(b wire.Ballot, until time.Duration) {
	if p := m.promises.find(b); p != nil && !p.renounced.Has(m.view.Self) {
		p.expires = max(p.expires, until)
	}
}

// pace is the interval at which a leader asks for reports.
func (m *Membership) pace() time.Duration {
	roundTrip := m.cfg.Transport.RoundTrip(m.flush.own.Ballot.Leader())
	return min(m.retryInterval()/2+roundTrip/2, m.cfg.FailAfter/24)
}

// leaderPatience is how long a round may keep everybody frozen. It doubles with each
// try that has the same members, since those who were missing have then only been slow.
func (m *Membership) leaderPatience() time.Duration {
	return min(max(6*m.pace()<<min(m.flush.tries, 16), 2*m.flush.slowest), m.cfg.FailAfter)
}

// followerPatience is how long a member stays frozen without word from the leader.
func (m *Membership) followerPatience() time.Duration {
	return min(m.leaderPatience(), m.cfg.FailAfter/4)
}

// joinPatience is how long a view stays frozen for the caller of a merge, which has a round of its own to run.
func (m *Membership) joinPatience() time.Duration {
	if m.flush.keep.Len() == 1 { // it holds up nobody else
		return m.cfg.FailAfter
	}
	return m.cfg.FailAfter/4 + m.leaderPatience()
}
