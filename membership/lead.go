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

	concluded bool
	join      wire.Join
	install   wire.Install
}

// lead starts a round when the view needs one, and carries ours on.
func (m *Membership) lead(now time.Duration) {
	r := &m.round
	m.awaitsCut = false
	switch {
	case r.ballot == 0:
		if m.ourTurn(now) {
			m.propose(now, 0, 0)
		}
	case !m.flush.keep.And(m.detector.convicted).Empty():
		if r.answer != 0 || len(m.call.candidates) > 0 {
			m.cfg.Marks.Hit(mark.FailureDuringJoin)
		}
		m.proposeAgain(now)
	case m.version1():
		m.leadVersion1(now)
	}
	if r.ballot != 0 {
		m.advance(now)
	}
}

// underWay reports whether a ballot may have stopped somebody, who then needs an abort or a new view to go on.
func (m *Membership) underWay() bool {
	return m.promises.frozen() || m.flush.highest > m.promises.aborted
}

// ourTurn reports whether the view must end, and this member should start the round.
// That is the leader's task. The others follow in order, in case its rounds come to nothing.
func (m *Membership) ourTurn(now time.Duration) bool {
	f, d := &m.flush, &m.detector
	if !m.underWay() && d.convicted.Empty() || !m.doubted().Empty() && !m.version1() || !m.offers.sources.Minus(d.suspects).Empty() {
		m.neededSince = timer.Never
		return false
	}
	m.neededSince = min(m.neededSince, now)
	ahead := m.trusted().And(wire.Everyone(m.view.Self)).Len()
	wait := time.Duration(min(ahead, 3))*m.cfg.FailAfter + time.Duration(ahead)*m.retryInterval()
	if !m.due(now, m.neededSince+wait) {
		return false
	}
	// Suspicion alone is no reason to hurry: two that suspect each other would duel for ever.
	if m.underWay() && !d.convicted.Has(f.highest.Leader()) && !m.due(now, f.highestAt+m.cfg.FailAfter+wait) {
		return false
	}
	if !m.version1() && !m.promising(now) {
		return false
	}
	if m.underWay() || ahead > 0 {
		m.cfg.Marks.Hit(mark.LeaderTakeover)
	}
	return true
}

// promising reports whether a round is likely to conclude. After an abort, all that
// the last one lacked must have come, and the traffic that it held up has a turn.
func (m *Membership) promising(now time.Duration) bool {
	f, convicted := &m.flush, m.detector.convicted
	switch {
	case !m.due(now, m.promises.restUntil), !m.absent().Empty():
		return false
	case f.own.Aborted && f.own.Ballot.Leader() == m.view.Self:
		if !m.holds(now, m.cut(f.reported.Minus(convicted))) {
			return false
		}
		if !m.promises.frozen() {
			m.cfg.Transport.Thaw() // which ends the fetch
		}
	}
	return true
}

func (m *Membership) propose(now time.Duration, answer, caller uint64) {
	b := m.flush.highest.Next(m.view.Self)
	m.noteBallot(now, b)
	m.promise(now, b, m.everyone.Minus(m.detector.convicted))
	m.round = round{ballot: b, answer: answer, caller: caller}
	if m.version1() { // nothing bounds the round, so its repeats back off
		m.round.retry.Start(now, m.retryInterval(), m.cfg.FailAfter/12)
	} else {
		m.round.retry.Start(now, m.pace(), m.pace())
	}
}

// proposeAgain replaces our round by one for the members that are now to be kept.
func (m *Membership) proposeAgain(now time.Duration) {
	r, call := m.round, m.call
	if r.concluded { // the caller may have used our part already
		r.answer, r.caller = 0, 0
	} else if !m.version1() {
		m.renounce(now, m.promises.find(r.ballot))
	}
	m.propose(now, r.answer, r.caller)
	m.call = call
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
	// With the cut in our hands, no other member's silence can keep the rest from it.
	if !r.concluded && m.missing().Empty() {
		if cut := m.cut(f.keep); m.version1() || m.holds(now, cut) {
			m.conclude(now, cut)
		}
	}
	if !m.fire(now, &r.retry) {
		return
	}
	switch {
	case !r.concluded:
		m.proposal(r.ballot, f.keep).Put(m.cfg.Out)
	case r.answer != 0:
		r.join.Put(m.cfg.Out)
	case f.keep.Len() > 1 || len(r.install.Parts) > 1:
		r.install.Put(m.cfg.Out)
	}
	if r.concluded || f.tries > 0 || m.version1() { // a first try that is late most likely waits for an absent member
		m.floodIfLate(&r.retry)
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

func (m *Membership) holds(now time.Duration, cut []uint64) bool {
	m.awaitsCut = !m.cfg.Transport.Fetch(now, cut)
	return !m.awaitsCut
}

// conclude decides how the view ends. From here on the leader cannot take the round back by itself.
func (m *Membership) conclude(now time.Duration, cut []uint64) {
	r, f := &m.round, &m.flush
	part, version := wire.Part{View: m.view.ID, Epoch: m.view.Epoch, Ballot: r.ballot, Keep: f.keep, Cut: cut}, m.cfg.Version
	for i := range f.keep.All() {
		part.Members = append(part.Members, m.view.Members[i])
		if version = min(version, f.reports[i].Version); f.reports[i].Full {
			part.Full.Add(i)
		}
	}
	p := m.promises.find(r.ballot)
	r.concluded, p.concluded = true, true
	r.join = wire.Join{Answer: r.answer, Part: part, Version: version}
	r.retry.Start(now, m.retryInterval(), m.cfg.FailAfter/12)
	switch {
	case m.version1():
		p.expires = now + m.cfg.FailAfter
	case r.answer != 0:
		p.expires = now + m.joinPatience()
	default:
		p.expires = now + m.cfg.FailAfter/2 // the others will have installed it or renounced
	}
	m.wake(p.expires)
	if r.answer == 0 {
		r.install = wire.NewInstall(m.collect(now, r.join))
		m.addOffer(r.install, part)
	}
}
