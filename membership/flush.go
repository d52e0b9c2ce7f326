package membership

import (
	"time"

	"github.com/clique-mesh/clique/internal/mark"
	"github.com/clique-mesh/clique/internal/timer"
	"github.com/clique-mesh/clique/internal/wire"
)

// A flush is a member's part in ending the view: it promises ballots, reports,
// and waits for an INSTALL. From the first promise on, what it has accepted stays
// fixed, so it can reach the cut of any ballot that it has reported to.
type flush struct {
	highest   wire.Ballot // of all that we have heard of
	highestAt time.Duration
	doubted   wire.Ballot // the highest of those made early in the view

	own        wire.Report // for the ballot promised last
	keep       wire.Set
	promisedAt time.Duration
	frozenAt   time.Duration
	dropped    []wire.Ballot // by member: the last promised ballot that left it out

	reports  []wire.Report // by member, for the promised ballot
	reported wire.Set

	report     timer.Retry
	reportedAt time.Duration
	nudgeAt    time.Duration

	offers   []offer
	fetching bool          // the cut of one that we may take
	sources  wire.Set      // who has installed such a one
	sourceAt time.Duration // when the latest of them showed it
}

func (f *flush) frozen() bool { return f.own.Ballot != 0 }

func (f *flush) missing() wire.Set { return f.keep.Minus(f.reported) }

func (m *Membership) noteBallot(now time.Duration, b wire.Ballot) {
	if f := &m.flush; b > f.highest {
		f.highest, f.highestAt = b, now
		m.round = round{} // ours, if there is one, cannot finish
		m.wake(now)
	}
}

func (m *Membership) promise(now time.Duration, b wire.Ballot, keep wire.Set) {
	f := &m.flush
	if f.frozen() {
		m.cfg.Marks.Hit(mark.BallotSuperseded)
	} else {
		f.own.Member, f.own.Version, f.frozenAt = m.view.Self, m.cfg.Version, now
		f.own.Accepted, f.own.Full = m.cfg.Transport.Freeze()
		f.dropped, f.reports = make([]wire.Ballot, len(m.view.Members)), make([]wire.Report, len(m.view.Members))
	}
	f.own.Ballot, f.keep, f.promisedAt = b, keep, now
	for i := range m.everyone.Minus(keep).All() {
		f.dropped[i] = b
	}
	f.reports[m.view.Self], f.reported = f.own, wire.Only(m.view.Self)
	f.nudgeAt = now + m.cfg.FailAfter/4 + m.jitter(10*time.Millisecond)
	if keep.Len() > 1 {
		f.report.Start(now+m.jitter(20*time.Microsecond), 4*m.retryInterval(), m.cfg.FailAfter/6)
	}
	m.wake(now)
}

func (m *Membership) onPropose(now time.Duration, h wire.Header, p wire.Propose) {
	f := &m.flush
	if p.Ballot == 0 || !p.Keep.Minus(m.everyone).Empty() || !p.Keep.Has(p.Ballot.Leader()) {
		return
	}
	m.learnQuit(now, p.Left, p.Left)
	if p.Ballot.Leader() != m.view.Self {
		m.noteBallot(now, p.Ballot)
	}
	switch {
	case !p.Keep.Has(m.view.Self): // we part if it succeeds, and not before
	case p.Ballot > f.own.Ballot && p.Ballot.Leader() != m.view.Self:
		if !m.objects(now, p) {
			m.promise(now, p.Ballot, p.Keep)
		}
	case p.Ballot < f.own.Ballot || p.Missing.Has(m.view.Self): // our report also tells of the higher ballot
		f.report.Hasten(max(now, f.reportedAt+m.retryInterval()/2))
		m.wake(now)
	}
	if p.Ballot != f.own.Ballot {
		return
	}
	if h.Sender == p.Ballot.Leader() {
		m.forwardReports(now, p.Missing)
	} else if f.missing().Minus(p.Missing).Empty() {
		f.nudgeAt = max(f.nudgeAt, now+m.cfg.FailAfter/8+m.jitter(10*time.Millisecond))
	}
}

// objects reports whether a proposal would drop, for coming late, a member that
// has come with us. One faulty member can make a whole view late, and then those
// from other views vote against the healthy in good faith. Nobody else is
// dropped this early in a view without a BYE, unless we suspect it too.
func (m *Membership) objects(now time.Duration, p wire.Propose) bool {
	f := &m.flush
	if now < m.installed.at+m.cfg.FailAfter {
		f.doubted = max(f.doubted, p.Ballot)
	}
	companions := m.view.Together.Minus(m.detector.suspects)
	return p.Ballot <= f.doubted && m.view.Together != m.everyone && !companions.Minus(p.Keep).Empty()
}

// forwardReports gives a leader that has waited long the reports that reached
// us. Then we and the leader agree on who is holding things up.
func (m *Membership) forwardReports(now time.Duration, missing wire.Set) {
	f := &m.flush
	if now < f.promisedAt+m.cfg.FailAfter/4 || m.cfg.Rand.IntN(f.keep.Len()) > 4 {
		return
	}
	for i := range missing.And(f.reported).Minus(wire.Only(m.view.Self)).All() {
		m.cfg.Marks.Hit(mark.ReportForwarded)
		f.reports[i].Put(m.cfg.Out)
	}
}

func (m *Membership) onReport(now time.Duration, _ wire.Header, r wire.Report) {
	f := &m.flush
	if !m.everyone.Has(r.Ballot.Leader()) || len(r.Accepted) != m.view.Origins() {
		return
	}
	m.noteBallot(now, r.Ballot)
	if r.Ballot == f.own.Ballot && f.missing().Has(r.Member) {
		f.reports[r.Member] = r
		if f.reported.Add(r.Member); f.missing().Empty() || m.detector.suspects.Has(r.Member) {
			m.wake(now)
		}
	}
}

// follow keeps our report coming, and installs a view when it can.
func (m *Membership) follow(now time.Duration) {
	f := &m.flush
	if !f.frozen() || m.takeOffer(now) {
		return
	}
	leading := m.round.ballot != 0
	// The report repeats until the view ends: those who have moved on answer it with their INSTALL.
	if m.fire(now, &f.report) && (!leading || f.report.Tries() > 1) {
		f.own.Put(m.cfg.Out)
		f.reportedAt = now
		m.floodIfLate(&f.report)
	}
	// The proposal may have reached only some. Nobody is blamed before we have passed it on.
	if !leading && !f.missing().Empty() && m.due(now, f.nudgeAt) {
		wire.Propose{Ballot: f.own.Ballot, Keep: f.keep, Missing: f.missing()}.Put(m.cfg.Out)
		f.nudgeAt = now + m.cfg.FailAfter/8 + m.jitter(10*time.Millisecond)
		m.wake(f.nudgeAt)
	}
}

// overdue returns those who hold the view change up: members whose reports are
// missing and, long after the leader should have dealt with them, the leader.
func (m *Membership) overdue(now time.Duration) (late wire.Set) {
	f := &m.flush
	if !f.frozen() || !m.due(now, f.promisedAt+m.cfg.FailAfter) {
		return late
	}
	// Whoever has promised a later ballot no longer reports to ours.
	if f.highest == f.own.Ballot && len(f.offers) == 0 {
		late = f.missing()
	}
	if !f.fetching && m.due(now, f.highestAt+3*m.cfg.FailAfter) {
		late.Add(f.highest.Leader())
	}
	return late
}

// floodIfLate sends a repeat by every route once the usual ones seem not to work.
func (m *Membership) floodIfLate(r *timer.Retry) {
	if r.Tries() > 3 {
		m.cfg.Out.Flood()
	}
}
