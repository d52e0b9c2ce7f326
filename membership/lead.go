package membership

import (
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
	giveUpAt  time.Duration
	part      wire.Part
	version   wire.Version
	install   wire.Install
}

// lead starts a round when the view needs one, and carries ours on.
func (m *Membership) lead(now time.Duration) {
	r, f, d := &m.round, &m.flush, &m.detector
	switch {
	case r.ballot != 0 && !f.keep.And(d.convicted).Empty():
		if r.answer != 0 || len(m.call.candidates) > 0 {
			m.cfg.Marks.Hit(mark.FailureDuringJoin)
		}
		answer, caller := r.answer, r.caller
		if r.concluded { // the caller may have used our part already
			answer, caller = 0, 0
		}
		m.propose(now, answer, caller)
	case r.ballot != 0 && !r.concluded && !m.everyone.Minus(f.keep).Minus(d.convicted).Empty() &&
		m.due(now, f.promisedAt+m.cfg.FailAfter/4):
		m.propose(now, r.answer, r.caller) // somebody that we left out is back, and others may object
	case r.concluded && m.due(now, r.giveUpAt):
		m.cfg.Marks.Hit(mark.RoundAbandoned)
		m.propose(now, 0, 0)
	case r.ballot != 0 || m.leader() != m.view.Self:
	case f.highest != 0:
		// Some have stopped for another's round, and only a new view gets them going again.
		// Suspicion alone is no reason to hurry: two that suspect each other would duel for ever.
		if d.convicted.Has(f.highest.Leader()) || m.due(now, f.highestAt+m.cfg.FailAfter) {
			m.cfg.Marks.Hit(mark.LeaderTakeover)
			m.propose(now, 0, 0)
		}
	case !d.convicted.Empty():
		m.propose(now, 0, 0)
	}
	if r.ballot != 0 {
		m.advance(now)
	}
}

func (m *Membership) propose(now time.Duration, answer, caller uint64) {
	b := m.flush.highest.Next(m.view.Self)
	m.noteBallot(now, b)
	m.promise(now, b, m.everyone.Minus(m.detector.convicted))
	m.round = round{ballot: b, answer: answer, caller: caller}
	m.round.retry.Start(now, m.retryInterval(), m.cfg.FailAfter/12)
}

func (m *Membership) advance(now time.Duration) {
	r, f := &m.round, &m.flush
	if !r.concluded && f.missing().Empty() {
		m.conclude(now)
	}
	if !m.fire(now, &r.retry) {
		return
	}
	switch {
	case !r.concluded:
		wire.Propose{Ballot: r.ballot, Keep: f.keep, Missing: f.missing(), Left: m.detector.left}.Put(m.cfg.Out)
	case r.answer != 0:
		wire.Join{Answer: r.answer, Part: r.part, Version: r.version}.Put(m.cfg.Out)
	case f.keep.Len() > 1 || len(r.install.Parts) > 1:
		r.install.Put(m.cfg.Out)
	}
	m.floodIfLate(&r.retry)
}

// conclude works out the cut. Each report is closed under dependency, so their maximum is too.
func (m *Membership) conclude(now time.Duration) {
	r, f := &m.round, &m.flush
	r.part = wire.Part{View: m.view.ID, Epoch: m.view.Epoch, Ballot: r.ballot, Keep: f.keep, Cut: make([]uint64, m.view.Origins())}
	r.version = m.cfg.Version
	for i := range f.keep.All() {
		r.version = min(r.version, f.reports[i].Version)
		r.part.Members = append(r.part.Members, m.view.Members[i])
		if f.reports[i].Full {
			r.part.Full.Add(i)
		}
		for origin, n := range f.reports[i].Accepted {
			r.part.Cut[origin] = max(r.part.Cut[origin], n)
		}
	}
	r.concluded, r.giveUpAt = true, now+m.cfg.FailAfter
	r.retry.Start(now, m.retryInterval(), m.cfg.FailAfter/12)
	m.wake(r.giveUpAt)
	if r.answer == 0 {
		r.install = wire.NewInstall(m.collect(now, r.part, r.version))
		m.addOffer(r.install, r.part)
	}
}
