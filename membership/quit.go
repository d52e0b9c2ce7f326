package membership

import (
	"time"

	"github.com/clique-mesh/clique/internal/mark"
	"github.com/clique-mesh/clique/internal/timer"
	"github.com/clique-mesh/clique/internal/wire"
)

const (
	byes        = 4
	byeInterval = 10 * time.Millisecond
)

// A farewell is the state of leaving for good.
type farewell struct {
	wanted, said, done bool
	retry              timer.Retry
}

// Withdraw stops this member from starting merges, for it is about to leave.
func (m *Membership) Withdraw() { m.farewell.wanted = true }

// Changing reports whether this member has reported for a view change. A BYE
// should wait for the end of that: the next view may list us already, and not hear it.
func (m *Membership) Changing() bool { return m.promises.frozen() }

// Leave says BYE. From then on the member takes no part in anything, and it
// sends no HELLO, so it can never be taken for a newcomer.
func (m *Membership) Leave(now time.Duration) {
	if !m.farewell.said {
		m.farewell.said = true
		m.farewell.retry.Start(now, byeInterval, 4*byeInterval)
	}
}

// Leaving reports whether Leave has been called.
func (m *Membership) Leaving() bool { return m.farewell.said }

// Left reports whether the last BYE has been said.
func (m *Membership) Left() bool { return m.farewell.done }

func (m *Membership) sayBye(now time.Duration) time.Duration {
	f := &m.farewell
	alone := len(m.view.Members) == 1
	if !alone && f.retry.Fire(now) {
		m.cfg.Transport.Acknowledge()
		wire.ByeLeft.Put(m.cfg.Out)
		m.floodIfLate(&f.retry)
	}
	if f.done = f.done || alone || f.retry.Tries() == byes; f.done {
		f.retry.Stop()
	}
	return f.retry.Deadline()
}

// stepOut quits the view for one of our own, so as not to hold the others up.
func (m *Membership) stepOut(now time.Duration, cause wire.Bye) {
	if cause == wire.ByeStalled {
		m.cfg.Marks.Hit(mark.StepOutStalled)
	}
	m.cfg.Logger.Warn("this member is excluded until it catches up", "cause", describe(cause))
	for range 2 { // if both are lost, our next HELLO shows that we are gone
		cause.Put(m.cfg.Out)
		m.cfg.Out.Flush()
	}
	m.call = call{}
	m.detector.convicted = m.everyone.Minus(wire.Only(m.view.Self))
	m.propose(now, 0, 0)
	m.conclude(now, m.flush.own.Accepted, 0)
	m.install(now, m.round.install, m.round.join.Part)
}

func describe(cause wire.Bye) string {
	if cause == wire.ByeStalled {
		return "it has stopped reading"
	}
	return "it cannot keep up"
}
