package membership

import (
	"time"

	"github.com/clique-mesh/clique/internal/timer"
	"github.com/clique-mesh/clique/internal/wire"
)

// A presenceCheck makes sure that everybody is there before the view stops for a
// merge. With a member that has just died, as it has when the stranger is its
// successor, the view would stop in vain. A crowd that can abort its round does
// without, since the check would cost as many frames as the round.
type presenceCheck struct {
	since, until time.Duration
	retry        timer.Retry
}

func (m *Membership) startPresenceCheck(now time.Duration) {
	if c := &m.presence; (m.version1() || !m.crowded()) && now >= c.until {
		c.since, c.until = now, now+m.cfg.FailAfter/2
		c.retry.Start(now, m.retryInterval(), m.cfg.FailAfter/12)
		m.wake(now)
	}
}

// unchecked returns the members that have not been heard since the check began.
func (m *Membership) unchecked() (members wire.Set) {
	for i := range m.detector.peers {
		if m.detector.peers[i].heard < m.presence.since && i != m.view.Self {
			members.Add(i)
		}
	}
	return members.Minus(m.detector.convicted)
}

func (m *Membership) checkPresence(now time.Duration) {
	c := &m.presence
	if m.detector.awaited = m.unchecked(); m.detector.awaited.Empty() || now >= c.until {
		c.retry.Stop()
	}
	if m.fire(now, &c.retry) {
		wire.Probe{Members: m.detector.awaited, Indirect: c.retry.Tries() > directProbes}.Put(m.cfg.Out)
	}
}
