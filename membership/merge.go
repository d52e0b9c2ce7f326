package membership

import (
	"slices"
	"time"

	"github.com/clique-mesh/clique/internal/mark"
	"github.com/clique-mesh/clique/internal/timer"
	"github.com/clique-mesh/clique/internal/wire"
)

// The caller's side of a merge. A leader that hears a stranger calls (AJ0).
// Lesser views answer (AJ1) and are invited (AJ2). Each of them stops and sends
// its part (JOIN). Only then does the caller's view stop, so a stranger that
// vanishes costs it nothing.
const (
	callInterval = 25 * time.Millisecond
	callTries    = 6
	gatherQuiet  = 15 * time.Millisecond // without a new answer
	gatherAtMost = 200 * time.Millisecond
)

type call struct {
	nonce      uint64 // 0 if there is no call
	retry      timer.Retry
	startedAt  time.Duration
	fruitless  int // calls in a row that nobody answered
	renewed    bool
	candidates []candidate
	firstAt    time.Duration // of the first answer
	inviteAt   time.Duration
	invited    bool
	closeAt    time.Duration
}

// A candidate is a view that has answered our call.
type candidate struct {
	wire.AJ1
	view     uint64
	join     *wire.Join // nil until it comes
	joinedAt time.Duration
}

// mayMerge reports whether this member speaks for a view that is free to merge.
func (m *Membership) mayMerge(now time.Duration) bool {
	return m.discovery.started && !m.unfit && !m.farewell.wanted && now >= m.flapping.holdDownUntil &&
		!m.underWay() && m.leader() == m.view.Self
}

// blocked reports whether a change would have to wait for a silent member of our own.
func (m *Membership) blocked() bool { return !m.version1() && !m.absent().Empty() }

func (m *Membership) onStranger(now time.Duration, h wire.Header, incarnation uint64) {
	m.discovery.hear(incarnation)
	m.wantedUntil = now + m.cfg.FailAfter/2
	c := &m.call
	before := len(c.candidates)
	c.candidates = slices.DeleteFunc(c.candidates, func(k candidate) bool {
		return k.Leader == incarnation && k.view != h.View && k.join == nil // it has merged elsewhere
	})
	if len(c.candidates) < before {
		m.wake(now)
	}
	m.startCall(now)
}

func (m *Membership) startCall(now time.Duration) {
	c := &m.call
	if !m.mayMerge(now) || m.blocked() || now < m.contention.yieldUntil || c.retry.Running() || len(c.candidates) > 0 || len(m.view.Members) == wire.MaxMembers && c.nonce != 0 {
		return
	}
	if c.nonce == 0 {
		c.nonce = m.cfg.Rand.Uint64() | 1
	} else if c.fruitless > 1 { // somebody whom we hear does not hear us: one AJ0 a call will do
		return
	}
	c.startedAt = now
	m.startTries(now)
}

// callBack answers the call of a lesser view. A newcomer is heard while it still claims
// its id, when it cannot answer, so the tries that were spent on it start again, once.
func (m *Membership) callBack(now time.Duration) {
	if c := &m.call; !c.renewed && len(c.candidates) == 0 && c.retry.Tries() >= callTries/2 {
		c.renewed = true
		m.startTries(now)
	}
	m.startCall(now)
}

func (m *Membership) startTries(now time.Duration) {
	m.call.retry.Start(now+timer.Upto(m.cfg.Rand, 2*time.Millisecond), callInterval, m.cfg.FailAfter/12)
	m.wake(now)
}

// Unheard reports whether this member hears strangers who do not answer it.
func (m *Membership) Unheard() bool { return m.call.fruitless > 3 }

func (m *Membership) onAJ1(now time.Duration, h wire.Header, f wire.AJ1) {
	c := &m.call
	if f.Call != c.nonce || c.nonce == 0 || !m.mayMerge(now) {
		return
	}
	size := len(m.view.Members) + f.Size
	for _, k := range c.candidates {
		if size += k.Size; k.view == h.View {
			return
		}
	}
	if size > wire.MaxMembers || f.Size == 0 {
		return
	}
	if len(c.candidates) == 0 && !c.invited {
		c.firstAt = now
		m.contention.measure(now-c.startedAt, m.cfg.FailAfter)
		m.startPresenceCheck(now)
	}
	c.candidates = append(c.candidates, candidate{AJ1: f, view: h.View})
	c.inviteAt = min(now+gatherQuiet, c.firstAt+gatherAtMost)
	if c.invited {
		c.retry.Hasten(now + gatherQuiet)
	}
	m.wake(now)
}

func (m *Membership) onJoin(now time.Duration, h wire.Header, f wire.Join) {
	c := &m.call
	for i := range c.candidates {
		if k := &c.candidates[i]; k.Nonce == f.Answer && k.view == h.View && k.view == f.Part.View && k.join == nil {
			k.join, k.joinedAt = &f, now
			c.closeAt = min(c.closeAt, now+m.cfg.FailAfter/6) // it has stopped, so the rest must be quick
			m.wake(now)
		}
	}
}

// onOwnJoin learns that our leader has handed our view to a caller, who needs some time.
func (m *Membership) onOwnJoin(now time.Duration, _ wire.Header, f wire.Join) {
	if p := m.promises.find(f.Part.Ballot); p != nil && !p.concluded && p.ballot.Leader() != m.view.Self {
		p.concluded = true
		m.timeRound(now)
		m.extendPromise(p.ballot, now+m.joinPatience())
	}
}

// merge carries our call and our answers on.
func (m *Membership) merge(now time.Duration) {
	m.discovery.update(m, now)
	if !m.mayMerge(now) {
		m.call.retry.Stop()
		return
	}
	m.sendAnswers(now)
	m.checkPresence(now)
	if blocked := m.blocked(); blocked != m.wasBlocked {
		if m.wasBlocked = blocked; now < m.wantedUntil {
			m.startCall(now)
		}
	}
	switch c := &m.call; {
	case c.nonce == 0:
	case c.invited:
		m.invite(now)
	case len(c.candidates) > 0 && !m.promising(now):
		if m.due(now, c.firstAt+m.cfg.FailAfter/2) {
			*c = call{}
		}
	case len(c.candidates) > 0 && m.due(now, max(c.inviteAt, m.deferUntil(m.rank()))):
		c.invited, c.closeAt = true, now+m.cfg.FailAfter/2
		c.retry.Start(now, 2*callInterval, m.cfg.FailAfter/12)
		m.invite(now)
	case len(c.candidates) == 0 && m.due(now, c.startedAt+m.cfg.FailAfter/2):
		*c = call{fruitless: c.fruitless + 1}
	case m.fire(now, &c.retry):
		wire.AJ0{Nonce: c.nonce, Leader: m.cfg.Self.Incarnation, Size: len(m.view.Members)}.Put(m.cfg.Out)
		if c.retry.Tries() >= callTries>>c.fruitless || now < m.deferUntil(m.rank()) {
			c.retry.Stop()
		}
	}
}

func (m *Membership) invite(now time.Duration) {
	c := &m.call
	joined := 0
	for _, k := range c.candidates {
		if k.join != nil {
			joined++
		}
	}
	if joined < len(c.candidates) && !m.due(now, c.closeAt) {
		if m.fire(now, &c.retry) {
			for _, k := range c.candidates {
				if k.join == nil {
					wire.AJ2{Answer: k.Nonce}.Put(m.cfg.Out)
				}
			}
			m.floodIfLate(&c.retry)
		}
		return
	}
	if joined < len(c.candidates) {
		m.cfg.Marks.Hit(mark.CandidateVanished)
	}
	if joined == 0 {
		*c = call{}
		m.yield(now)
		m.startCall(now)
		return
	}
	m.propose(now, 0, 0)
}

// collect returns our own part and those of the candidates that still wait for us.
func (m *Membership) collect(now time.Duration, own wire.Join) ([]wire.Part, wire.Version) {
	parts, size, version := []wire.Part{own.Part}, own.Part.Size(), own.Version
	for _, k := range m.call.candidates {
		if k.join == nil || now > k.joinedAt+m.cfg.FailAfter*2/3 {
			continue
		}
		if more := slices.Concat(parts, []wire.Part{k.join.Part}); size+k.join.Part.Size() < wire.MaxControl-8 && wire.Compatible(more) {
			parts, size, version = more, size+k.join.Part.Size(), min(version, k.join.Version)
		}
	}
	m.call = call{} // a part is good for one INSTALL
	return parts, version
}
