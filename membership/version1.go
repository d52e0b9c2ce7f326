package membership

import (
	"time"

	"github.com/clique-mesh/clique/internal/mark"
	"github.com/clique-mesh/clique/internal/wire"
)

// A member of version 1 knows no abort, so in a view with one a promise binds until
// the view ends. This file has the round of such a view, and the rules that only it needs:
// they make it less likely that a round stalls, and keep the healthy together when it does.
// Other files ask for the version only to leave out a part of the abort.

const maxFutile = 5

func (m *Membership) version1() bool { return m.view.Version == wire.Version1 }

// leadVersion1 takes the place of lead. It waits neither for silent members nor
// for the cut, and replaces a round that is stuck, since it cannot be taken back.
func (m *Membership) leadVersion1(now time.Duration) {
	r, f := &m.round, &m.flush
	returned := m.everyone.Minus(f.keep).Minus(m.detector.convicted) // others may object to dropping them
	switch {
	case r.ballot == 0:
		if !m.ourTurn(now, wire.Set{}) {
			return
		}
		m.takeTurn(now)
	case m.keepsConvicted():
		m.proposeAgain(now)
	case r.concluded && m.due(now, m.promises.find(r.ballot).expires):
		m.cfg.Marks.Hit(mark.RoundAbandoned)
		m.proposeAgain(now)
	case !r.concluded && !returned.Empty() && m.due(now, f.askedAt+m.cfg.FailAfter/4):
		m.proposeAgain(now)
	}
	if !r.retry.Running() { // nothing bounds the round, so its repeats back off
		r.retry.Start(now, m.retryInterval(), m.cfg.FailAfter/12)
	}
	if !r.concluded && m.missing().Empty() {
		m.conclude(now, m.cut(f.keep), m.cfg.FailAfter)
	}
	if m.fire(now, &r.retry) {
		m.sendRound()
		m.floodIfLate(&r.retry)
	}
}

// objects reports whether a proposal would drop, for coming late, a member that
// has come with us. One faulty member can make a whole view late, and then members
// of version 1 from other views vote against the healthy in good faith. Nobody else
// is dropped this early in a view without a BYE, unless we suspect it too.
//
// The others may have seen it go where we have not. So we give way to its silence
// before the failure time is up, or our own report would be overdue by then.
func (m *Membership) objects(now time.Duration, p wire.Propose) bool {
	if !m.version1() {
		return false
	}
	if now < m.installed.at+m.cfg.FailAfter {
		m.earlyBallot = max(m.earlyBallot, p.Ballot)
	}
	if p.Ballot > m.earlyBallot || m.view.Together == m.everyone {
		return false
	}
	return m.heardSince(now-m.cfg.FailAfter*3/4, m.view.Together.Minus(m.detector.suspects).Minus(p.Keep))
}

// forwardReports gives a leader that has waited long the reports that reached
// us. Then we and the leader agree on who is holding things up.
func (m *Membership) forwardReports(now time.Duration, missing wire.Set) {
	f := &m.flush
	if !m.version1() || now < f.askedAt+m.cfg.FailAfter/4 || m.cfg.Rand.IntN(f.keep.Len()) > 4 {
		return
	}
	for i := range missing.And(f.reported).Minus(wire.Only(m.view.Self)).All() {
		m.cfg.Marks.Hit(mark.ReportForwarded)
		f.reports[i].Put(m.cfg.Out)
	}
}

// restAfterFutileViews follows a merge that has come to nothing, most likely on an overloaded channel.
// Each try makes unfinished messages start again, so without a rest it would stay overloaded.
func (m *Membership) restAfterFutileViews(now time.Duration, v *wire.View) {
	switch {
	case v.Together.Len() < len(v.Members):
		m.futile = 0
	case v.Version == wire.Version1 && len(v.Departed) == 0 && len(v.Members) > 1:
		if m.futile = min(m.futile+1, maxFutile); m.futile > 1 {
			m.flapping.holdDownUntil = now + m.cfg.FailAfter<<m.futile/4
		}
	}
}
