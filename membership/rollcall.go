package membership

import (
	"time"

	"github.com/clique-mesh/clique/internal/timer"
	"github.com/clique-mesh/clique/internal/wire"
)

// A rollCall checks that everybody is there before the view stops for a merge.
// With a member that has just died, as it has when the stranger is its
// successor, the view would stand still until that member is dropped.
type rollCall struct {
	since, until time.Duration
	retry        timer.Retry
}

func (m *Membership) startRollCall(now time.Duration) {
	if r := &m.rollCall; now >= r.until {
		r.since, r.until = now, now+m.cfg.FailAfter/2
		r.retry.Start(now, m.retryInterval(), m.cfg.FailAfter/12)
		m.wake(now)
	}
}

// absent returns the members that have not been heard since the roll call began.
func (m *Membership) absent() (absent wire.Set) {
	for i, heard := range m.detector.heard {
		if heard < m.rollCall.since && i != m.view.Self {
			absent.Add(i)
		}
	}
	return absent
}

func (m *Membership) callRoll(now time.Duration) {
	r := &m.rollCall
	absent := m.absent()
	if m.detector.awaited = absent; absent.Empty() || now >= r.until {
		r.retry.Stop()
	}
	if m.fire(now, &r.retry) {
		wire.Probe{Members: absent, Indirect: r.retry.Tries() > directProbes}.Put(m.cfg.Out)
	}
}
