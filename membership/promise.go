package membership

import (
	"slices"
	"time"

	"github.com/clique-mesh/clique/internal/mark"
	"github.com/clique-mesh/clique/internal/timer"
	"github.com/clique-mesh/clique/internal/wire"
)

const maxPromises = 64

// A promise is open while its ballot may still lead to a view.
type promise struct {
	ballot    wire.Ballot
	keep      wire.Set
	renounced wire.Set // who is known to have given it up
	concluded bool     // as far as we know

	doubtedAt time.Duration // when it first expired, or 0
	expires   time.Duration // we give it up, or say again that we have
	probe     timer.Retry   // for the other followers, before that
}

// promises keep the member frozen. While one is open, what it has accepted stays
// fixed, so it can reach the cut of any ballot that it has reported to.
type promises struct {
	open      []promise   // oldest first
	forgotten wire.Ballot // the highest that did not fit; it stays open until the view ends
	frozenAt  time.Duration

	aborted    wire.Ballot   // the highest that is known to be
	restUntil  time.Duration // no round starts before
	notice     wire.Propose  // of an abort, for a member that has missed it
	noticeAt   time.Duration
	quietUntil time.Duration // after the last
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
		patience = max(m.leaderPatience(), m.cfg.FailAfter/4) // until the first report shows how long the path is
	}
	patience += m.jitter(200 * time.Microsecond)
	ps.open = append(ps.open, promise{ballot: b, keep: keep, expires: now + patience})
	f.reports[self] = f.own
	if keep.Len() > 1 {
		f.report.Start(now+m.reportDelay(), 4*m.retryInterval(), m.cfg.FailAfter/6)
	}
}

// reportDelay spreads a crowd's reports. A few need none, and are spared the timer.
func (m *Membership) reportDelay() time.Duration {
	if !m.crowded() {
		return 0
	}
	return m.jitter(20 * time.Microsecond)
}

// extendPromise waits longer for a ballot whose leader shows that it is at work.
func (m *Membership) extendPromise(b wire.Ballot, until time.Duration) {
	if p := m.promises.find(b); p != nil && !p.renounced.Has(m.view.Self) {
		p.expires, p.doubtedAt = max(p.expires, until), 0
	}
}
