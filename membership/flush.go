package membership

import (
	"time"

	"github.com/clique-mesh/clique/internal/mark"
	"github.com/clique-mesh/clique/internal/timer"
	"github.com/clique-mesh/clique/internal/wire"
)

// A flush is a member's part in ending the view: it answers ballots with a
// report, and keeps track of who else has.
type flush struct {
	highest   wire.Ballot // of all that we have heard of
	highestAt time.Duration

	// The rest is about the ballot that we have answered last.
	own       wire.Report
	keep      wire.Set
	askedAt   time.Duration
	roundTrip time.Duration
	tries     int           // earlier ballots in a row that had the same members
	late      wire.Set      // whose promises of those came after the abort
	slowest   time.Duration // the longest that a promise of one of those took to reach us, as their leader

	reports  []wire.Report // by member
	reported wire.Set
	vouched  wire.Set // their reports have reached somebody else
	caughtUp bool     // we have fetched their cut, after an abort

	report     timer.Retry
	reportedAt time.Duration
	poll       timer.Retry // for the reports that are missing
}

// missing returns the members whose reports we wait for. A leader needs each at first hand.
func (m *Membership) missing() wire.Set {
	f := &m.flush
	if f.own.Ballot.Leader() == m.view.Self {
		return f.keep.Minus(f.reported)
	}
	return f.keep.Minus(f.reported).Minus(f.vouched)
}

// owing is missing, unless a later ballot has made ours obsolete.
func (m *Membership) owing() wire.Set {
	if m.flush.highest > m.flush.own.Ballot {
		return wire.Set{}
	}
	return m.missing()
}

func (m *Membership) noteBallot(now time.Duration, b wire.Ballot) {
	if f := &m.flush; b > f.highest {
		f.highest, f.highestAt = b, now
		m.round = round{} // ours, if there is one, cannot finish
		m.wake(now)
	}
}

// answer makes b the ballot that we report to. No lower one is promised after it.
func (m *Membership) answer(now time.Duration, b wire.Ballot, keep wire.Set) {
	f, n := &m.flush, len(m.view.Members)
	if f.own.Ballot == 0 {
		f.own = wire.Report{Member: m.view.Self, Version: m.cfg.Version, Accepted: make([]uint64, m.view.Origins())}
		f.reports = make([]wire.Report, n)
	}
	if f.tries++; keep != f.keep {
		f.tries, f.slowest, f.late = 0, 0, wire.Set{}
	}
	f.own.Ballot, f.own.Aborted, f.keep, f.askedAt = b, false, keep, now
	f.roundTrip = m.guessRoundTrip(b.Leader())
	clear(f.reports)
	f.reported, f.vouched, f.caughtUp = wire.Only(m.view.Self), wire.Set{}, false
	m.postponePoll(now)
	m.wake(now)
}

func (m *Membership) onPropose(now time.Duration, h wire.Header, p wire.Propose) {
	f, self, leader := &m.flush, m.view.Self, p.Ballot.Leader()
	if p.Ballot == 0 || !p.Keep.Minus(m.everyone).Empty() || !p.Keep.Has(leader) || m.version1() && !p.Renounced.Empty() {
		return
	}
	m.learnQuit(now, p.Left, p.Left)
	if leader != self {
		m.noteBallot(now, p.Ballot)
	}
	unanswered := p.Keep.Has(self) && p.Ballot > f.own.Ballot && leader != self
	switch {
	case !p.Renounced.Empty():
		if unanswered {
			m.answer(now, p.Ballot, p.Keep)
		}
		m.onRenounced(now, p)
	case unanswered:
		if !m.objects(now, p) {
			m.promise(now, p.Ballot, p.Keep)
		}
	case h.Sender == leader:
		m.extendPromise(p.Ballot, now+m.followerPatience())
	}
	// Our report also tells the leader of a lower ballot about the higher one.
	if p.Keep.Has(self) && (p.Ballot < f.own.Ballot && p.Renounced.Empty() || p.Ballot <= f.own.Ballot && p.Missing.Has(self)) {
		m.hastenReport(now)
	}
	if p.Ballot == f.own.Ballot {
		m.onPoll(now, h, p)
	}
}

// onPoll lets another member's call for reports stand for ours.
func (m *Membership) onPoll(now time.Duration, h wire.Header, p wire.Propose) {
	f := &m.flush
	leader, before := p.Ballot.Leader(), m.missing()
	if h.Sender != leader && p.Missing.Empty() { // its sender may have gone on to a later ballot
		return
	}
	if f.vouched = f.vouched.Or(f.keep.Minus(p.Missing)); m.missing() != before {
		m.wake(now)
	}
	switch {
	case h.Sender == leader: // it may be the one that is not heard, so its call never stands for ours
		m.forwardReports(now, p.Missing)
	case leader != m.view.Self:
		m.postponePoll(now)
	}
}

func (m *Membership) postponePoll(now time.Duration) {
	m.flush.poll.Start(now+m.cfg.FailAfter/4+m.jitter(10*time.Millisecond), m.cfg.FailAfter/8, m.cfg.FailAfter/6)
}

func (m *Membership) hastenReport(now time.Duration) {
	f := &m.flush
	at := max(now, f.reportedAt+m.retryInterval()/4)
	if !f.report.Running() {
		f.report.Start(at, 4*m.retryInterval(), m.cfg.FailAfter/6)
	}
	f.report.Hasten(at)
	m.wake(at)
}

func (m *Membership) onReport(now time.Duration, _ wire.Header, r wire.Report) {
	f := &m.flush
	if !m.everyone.Has(r.Ballot.Leader()) || len(r.Accepted) != m.view.Origins() || m.version1() && r.Aborted {
		return
	}
	m.noteBallot(now, r.Ballot)
	if r.Aborted {
		m.abort(now, r.Ballot)
	} else if r.Ballot == f.own.Ballot && f.own.Aborted { // its sender is still frozen for it
		m.noticeAbort(now, r.Ballot, f.keep)
	}
	if r.Ballot == f.own.Ballot && f.keep.Minus(f.reported).Has(r.Member) {
		if f.reports[r.Member] = r; f.own.Aborted && !r.Aborted && r.Ballot.Leader() == m.view.Self {
			m.onLateReport(now, r.Member)
		}
		first := r.Ballot == m.round.ballot && f.reported.Len() == 1
		if f.reported.Add(r.Member); first || m.missing().Minus(m.detector.convicted).Empty() || m.detector.suspects.Has(r.Member) {
			m.wake(now)
		}
	}
}

// follow installs a view when it can, and otherwise keeps the reports coming.
func (m *Membership) follow(now time.Duration) {
	f := &m.flush
	if f.own.Ballot == 0 || m.takeOffer(now) {
		return
	}
	m.reviewPromises(now)
	leading := m.round.ballot != 0
	// The report repeats until the view ends: those who have moved on answer it with their INSTALL.
	if m.fire(now, &f.report) && (!leading || f.report.Tries() > 1) {
		f.own.Put(m.cfg.Out)
		f.reportedAt = now
		m.floodIfLate(&f.report)
		if f.own.Aborted {
			f.report.Stop()
		}
	}
	// The proposal may have reached only some. Nobody is blamed before we have passed it on.
	if !leading && !m.owing().Minus(m.detector.convicted).Empty() && m.fire(now, &f.poll) {
		m.proposal(f.own.Ballot, f.keep).Put(m.cfg.Out)
		if m.heardSince(f.askedAt, m.owing()) { // otherwise no route is likely to help
			m.floodIfLate(&f.poll)
		}
	}
}

// proposal is all that we know of a ballot that we have answered.
func (m *Membership) proposal(b wire.Ballot, keep wire.Set) wire.Propose {
	p := wire.Propose{Ballot: b, Keep: keep, Left: m.detector.left, Renounced: keep}
	if b == m.flush.own.Ballot {
		p.Missing = m.missing()
	}
	if open := m.promises.find(b); open != nil {
		p.Renounced = open.renounced
	}
	return p
}

// overdue returns those whose reports have been missing for their failure time.
// A member that is still fetching the cut of the last view cannot report in this one.
func (m *Membership) overdue(now time.Duration) (late wire.Set) {
	if len(m.offers.list) > 0 { // they may have moved on
		return late
	}
	for i := range m.owing().All() {
		if p := &m.detector.peers[i]; m.due(now, max(m.flush.askedAt, p.fetch.at)+p.failAfter) {
			m.cfg.Marks.Hit(mark.ReportOverdue)
			late.Add(i)
		}
	}
	return late
}

// floodIfLate sends every other repeat by every route, once the usual ones seem not to work.
func (m *Membership) floodIfLate(r *timer.Retry) {
	if r.Tries() > 3 && r.Tries()%2 == 0 {
		m.cfg.Out.Flood()
	}
}
