package membership

import (
	"slices"
	"time"

	"github.com/clique-mesh/clique/internal/mark"
	"github.com/clique-mesh/clique/internal/timer"
	"github.com/clique-mesh/clique/internal/wire"
)

// A round is one ballot that this member leads. It ends in an INSTALL, or in a
// JOIN if the view has agreed to be merged by another's leader.
type round struct {
	ballot wire.Ballot // 0 if there is none
	retry  timer.Retry
	answer uint64 // the nonce of the AJ1 that was accepted, or 0
	caller uint64 // the view that accepted it

	timed     bool // by its first report
	concluded bool
	join      wire.Join
	install   wire.Install
}

// lead starts a round when the view needs one, and carries ours on.
func (m *Membership) lead(now time.Duration) {
	if m.version1() {
		m.leadVersion1(now)
		return
	}
	m.catchUp(now)
	switch r := &m.round; {
	case r.ballot == 0:
		if m.ourTurn(now, m.doubted()) && m.promising(now) {
			m.takeTurn(now)
		}
	case m.keepsConvicted():
		m.replaceRound(now)
	}
	if m.round.ballot != 0 {
		m.advance(now)
	}
}

// underWay reports whether a ballot may have stopped somebody, who then needs an abort or a new view to go on.
func (m *Membership) underWay() bool {
	return m.promises.frozen() || m.flush.highest > m.promises.aborted
}

// ourTurn reports whether the view must end, none of the awaited stands in the way, and this member should
// start the round. That is the leader's task. The others follow in order, in case its rounds come to nothing.
func (m *Membership) ourTurn(now time.Duration, awaited wire.Set) bool {
	f, d := &m.flush, &m.detector
	if !m.underWay() && d.convicted.Empty() || !awaited.Empty() || !m.offers.sources.Minus(d.suspects).Empty() {
		m.neededSince = timer.Never
		return false
	}
	m.neededSince = min(m.neededSince, now)
	ahead := m.ahead()
	wait := time.Duration(min(ahead, 3))*m.cfg.FailAfter + time.Duration(ahead)*m.retryInterval()
	if !m.due(now, m.neededSince+wait) {
		return false
	}
	// Suspicion alone is no reason to hurry: two that suspect each other would duel for ever.
	return !m.underWay() || d.convicted.Has(f.highest.Leader()) || m.due(now, f.highestAt+m.cfg.FailAfter+wait)
}

// ahead is how many members have their turn before us.
func (m *Membership) ahead() int { return m.trusted().And(wire.Everyone(m.view.Self)).Len() }

func (m *Membership) takeTurn(now time.Duration) {
	if m.underWay() || m.ahead() > 0 {
		m.cfg.Marks.Hit(mark.LeaderTakeover)
	}
	m.propose(now, 0, 0)
}

// catchUp fetches the cut of our aborted round once its reports are in, so that the next does not stall on that.
func (m *Membership) catchUp(now time.Duration) {
	f := &m.flush
	m.awaitsCut = false
	if !f.own.Aborted || f.own.Ballot.Leader() != m.view.Self || f.caughtUp || !m.promising(now) {
		return
	}
	if f.caughtUp = m.fetch(now, m.cut(f.reported.Minus(m.detector.convicted))); f.caughtUp && !m.promises.frozen() {
		m.cfg.Transport.Thaw() // which ends the fetch
	}
}

// promising reports whether a round is likely to conclude. After an abort, all that
// the last one lacked must have come, and the traffic that it held up has a turn.
func (m *Membership) promising(now time.Duration) bool {
	return m.due(now, m.promises.restUntil) && m.absent().Empty() && !m.awaitsCut
}

func (m *Membership) propose(now time.Duration, answer, caller uint64) {
	b := m.flush.highest.Next(m.view.Self)
	m.noteBallot(now, b)
	m.promise(now, b, m.everyone.Minus(m.detector.convicted))
	m.round = round{ballot: b, answer: answer, caller: caller}
}

// keepsConvicted reports whether our round waits for a member that may now be dropped.
func (m *Membership) keepsConvicted() bool {
	found := !m.flush.keep.And(m.detector.convicted).Empty()
	if found && (m.round.answer != 0 || len(m.call.candidates) > 0) {
		m.cfg.Marks.Hit(mark.FailureDuringJoin)
	}
	return found
}

// replaceRound is proposeAgain, after our round has been taken back if it still can be.
func (m *Membership) replaceRound(now time.Duration) {
	if r, call := m.round, m.call; !r.concluded {
		m.renounce(now, m.promises.find(r.ballot))
		m.round, m.call = r, call
	}
	m.proposeAgain(now)
}

// proposeAgain follows our round with one for the members that are now to be kept.
func (m *Membership) proposeAgain(now time.Duration) {
	r := m.round
	if r.concluded { // the caller may have used our part already
		r.answer, r.caller = 0, 0
	}
	m.propose(now, r.answer, r.caller)
}

// giveUpRound stops waiting for the caller of a merge.
func (m *Membership) giveUpRound(now time.Duration) {
	if p := m.promises.find(m.round.ballot); p != nil && (p.concluded || !m.version1()) {
		p.expires = now
		m.answers = slices.DeleteFunc(m.answers, func(a answer) bool { return a.nonce == m.round.answer })
		m.wake(now)
	}
}

func (m *Membership) advance(now time.Duration) {
	r, f := &m.round, &m.flush
	if !r.retry.Running() {
		r.retry.Start(now, m.pace(), m.pace())
	}
	if !r.timed && f.reported.Len() > 1 {
		m.onFirstReport(now)
	}
	// With the cut in our hands, no other member's silence can keep the rest from it.
	if !r.concluded && m.missing().Empty() {
		if cut := m.cut(f.keep); m.fetch(now, cut) {
			m.conclude(now, cut, m.concludedPatience())
		}
	}
	if m.fire(now, &r.retry) {
		m.sendRound()
		if r.concluded || f.tries > 0 { // a first try that is late most likely waits for an absent member
			m.floodIfLate(&r.retry)
		}
	}
}

// sendRound says how far our round has come.
func (m *Membership) sendRound() {
	r, f := &m.round, &m.flush
	switch {
	case !r.concluded:
		m.proposal(r.ballot, f.keep).Put(m.cfg.Out)
	case r.answer != 0:
		r.join.Put(m.cfg.Out)
	case f.keep.Len() > 1 || len(r.install.Parts) > 1:
		r.install.Put(m.cfg.Out)
	}
}

// cut is the most that any of the members has accepted. Each report is closed under dependency, so the cut is too.
func (m *Membership) cut(members wire.Set) []uint64 {
	cut := make([]uint64, m.view.Origins())
	for i := range members.All() {
		for origin, n := range m.flush.reports[i].Accepted {
			cut[origin] = max(cut[origin], n)
		}
	}
	return cut
}

// fetch asks for a cut, and reports whether we hold it.
func (m *Membership) fetch(now time.Duration, cut []uint64) bool {
	m.awaitsCut = !m.cfg.Transport.Fetch(now, cut)
	return !m.awaitsCut
}

// conclude decides how the view ends. From here on the leader cannot take the round back by itself.
func (m *Membership) conclude(now time.Duration, cut []uint64, patience time.Duration) {
	r, f := &m.round, &m.flush
	part, version := wire.Part{View: m.view.ID, Epoch: m.view.Epoch, Ballot: r.ballot, Keep: f.keep, Cut: cut}, m.cfg.Version
	for i := range f.keep.All() {
		part.Members = append(part.Members, m.view.Members[i])
		if version = min(version, f.reports[i].Version); f.reports[i].Full {
			part.Full.Add(i)
		}
	}
	p := m.promises.find(r.ballot)
	r.concluded, p.concluded, p.expires = true, true, now+patience
	r.join = wire.Join{Answer: r.answer, Part: part, Version: version}
	r.retry.Start(now, m.retryInterval(), m.cfg.FailAfter/12)
	m.wake(p.expires)
	if r.answer == 0 {
		r.install = wire.NewInstall(m.collect(now, r.join))
		m.addOffer(r.install, part)
	}
}
