package membership

import (
	"cmp"
	"slices"
	"time"

	"github.com/clique-mesh/clique/internal/mark"
	"github.com/clique-mesh/clique/internal/wire"
)

// A ballot is aborted once it is certain that nobody whom it keeps will install
// its view. Then the members thaw, and the old view goes on. Three things make it
// certain, as in the termination protocol of two-phase commit:
//
//   - its leader has not concluded it, and never will;
//   - a member that it keeps has not promised it, and never will;
//   - all but its leader have renounced it. A leader installs only on evidence, and
//     so does a member that has renounced, so nobody is left to be the first.

// reviewPromises renounces those that have waited too long, and repeats that until they are aborted.
func (m *Membership) reviewPromises(now time.Duration) {
	if m.version1() {
		return
	}
	ps := &m.promises
	for i := len(ps.open) - 1; i >= 0; i-- {
		p := &ps.open[i]
		if !m.due(now, p.expires) {
			continue
		}
		if p.doubtedAt == 0 {
			p.doubtedAt = now
			p.probe.Start(now, 2*m.pace(), m.cfg.FailAfter/8)
		}
		if unheard := m.unheardFollowers(p); !unheard.Empty() {
			m.detector.awaited = m.detector.awaited.Or(unheard)
			if m.fire(now, &p.probe) {
				wire.Probe{Members: unheard}.Put(m.cfg.Out)
				m.hastenReport(now) // which draws the abort or the INSTALL, if we have only missed it
			}
			continue
		}
		if !m.mayPut(now, p.expires) {
			continue
		}
		if p.ballot.Leader() == m.view.Self && !p.concluded {
			m.cfg.Marks.Hit(mark.TakenBack)
		}
		m.renounce(now, p)
	}
	if ps.notice.Ballot != 0 && m.mayPut(now, ps.noticeAt) {
		ps.notice.Put(m.cfg.Out)
		ps.notice, ps.quietUntil = wire.Propose{}, now+m.pace()
	}
}

// unheardFollowers returns those whom we must hear before we renounce. An abort needs them all,
// and with one of them silent, the only way out is that we are the first to install.
func (m *Membership) unheardFollowers(p *promise) (unheard wire.Set) {
	leader := wire.Only(p.ballot.Leader())
	if leader.Has(m.view.Self) || !p.renounced.Minus(leader).Empty() {
		return unheard
	}
	for i := range p.keep.Minus(leader).Minus(wire.Only(m.view.Self)).Minus(m.detector.quit).All() {
		if m.detector.peers[i].heard < p.doubtedAt-m.pace() {
			unheard.Add(i)
		}
	}
	return unheard
}

// renounce gives a ballot up, and says so. It may close the promise, which p then no longer points to.
func (m *Membership) renounce(now time.Duration, p *promise) {
	if p.ballot == m.round.ballot {
		m.round, m.call = round{}, call{}
	}
	if p.ballot.Leader() == m.view.Self && !p.concluded {
		p.renounced = p.keep
	}
	// Whoever has said BYE in this view goes to no other with us.
	p.renounced = p.renounced.Or(m.detector.quit.And(p.keep)).Or(wire.Only(m.view.Self))
	news := m.proposal(p.ballot, p.keep)
	if p.keep.Len() > 1 || p.concluded { // the caller of a merge should know too
		news.Put(m.cfg.Out)
	}
	m.awaitRenounced(now, p)
	if news.Aborted() {
		m.abort(now, p.ballot)
	}
}

// awaitRenounced sets the time to say it again. That backs off from the first doubt, for the others have stood still long enough by then.
func (m *Membership) awaitRenounced(now time.Duration, p *promise) {
	p.doubtedAt = cmp.Or(p.doubtedAt, now)
	interval := max(2*m.pace(), min((now-p.doubtedAt)/2, m.cfg.FailAfter/8))
	p.expires = now + interval + m.jitter(time.Millisecond)
	m.wake(p.expires)
}

// onRenounced takes a PROPOSE for a ballot that somebody has given up.
func (m *Membership) onRenounced(now time.Duration, news wire.Propose) {
	ps, self := &m.promises, m.view.Self
	p := ps.find(news.Ballot)
	switch {
	case news.Aborted():
		if ps.notice.Ballot == news.Ballot {
			ps.notice = wire.Propose{}
		}
		m.abort(now, news.Ballot)
	case p != nil:
		told := p.renounced.Minus(news.Renounced).Empty()
		p.renounced = p.renounced.Or(news.Renounced.And(p.keep))
		switch {
		case m.proposal(p.ballot, p.keep).Aborted():
			m.cfg.Marks.Hit(mark.RenouncedByAll)
			m.abort(now, news.Ballot)
			m.noticeAbort(now, news.Ballot, news.Keep)
		case p.renounced.Has(self) && told:
			m.awaitRenounced(now, p)
		case p.renounced.Has(news.Ballot.Leader()) && !p.renounced.Has(self):
			p.expires = min(p.expires, now+m.jitter(time.Millisecond))
			m.wake(p.expires)
		}
	case news.Keep.Has(self) && news.Ballot <= m.flush.own.Ballot && news.Ballot > ps.forgotten:
		// Either we know that it is aborted, or we have not promised it and no longer can.
		m.abort(now, news.Ballot)
		m.noticeAbort(now, news.Ballot, news.Keep)
	}
}

// noticeAbort tells the others of an abort, unless another member does so first.
func (m *Membership) noticeAbort(now time.Duration, b wire.Ballot, keep wire.Set) {
	if ps := &m.promises; ps.notice.Ballot != b {
		ps.notice, ps.noticeAt = m.proposal(b, keep), max(now, ps.quietUntil)+m.stagger(time.Millisecond)
		m.wake(ps.noticeAt)
	}
}

// abort closes our promise of a ballot that is known to be aborted, and thaws if it was the last.
func (m *Membership) abort(now time.Duration, b wire.Ballot) {
	f, ps := &m.flush, &m.promises
	if b > ps.aborted {
		ps.aborted, ps.restUntil = b, now+m.rest(now)
		m.wake(now)
	}
	if b == f.own.Ballot && !f.own.Aborted {
		f.own.Aborted = true
		f.report.Stop()
		if b.Leader() == m.view.Self {
			m.round, m.call = round{}, call{}
			f.poll.Start(now+m.pace(), m.pace(), m.cfg.FailAfter/6)
		}
	}
	if ps.find(b) == nil {
		return
	}
	ps.open = slices.DeleteFunc(ps.open, func(p promise) bool { return p.ballot == b })
	m.offers.discard(b)
	if !ps.frozen() {
		m.stats.Frozen += now - ps.frozenAt
		m.cfg.Transport.Thaw()
	}
	m.wake(now)
}

// onForeignPropose learns that a view with which we were merging has given its ballot up.
func (m *Membership) onForeignPropose(now time.Duration, h wire.Header, p wire.Propose) {
	if p.Aborted() {
		m.onPartAborted(now, h.View, p.Ballot)
		if m.round.caller == h.View {
			m.giveUpRound(now)
		}
	} else { // an abort answers our INSTALL, so it must not draw another
		m.onStraggler(now, h)
	}
	if p.Renounced.Empty() {
		return
	}
	m.call.candidates = slices.DeleteFunc(m.call.candidates, func(k candidate) bool {
		return k.view == h.View && k.join != nil && k.join.Part.Ballot == p.Ballot
	})
	m.wake(now)
}
