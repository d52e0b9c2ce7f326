package membership

import (
	"time"

	"github.com/clique-mesh/clique/internal/mark"
	"github.com/clique-mesh/clique/internal/timer"
	"github.com/clique-mesh/clique/internal/wire"
)

// installed is the INSTALL of the current view, kept for those who have missed it.
type installed struct {
	wire.Install
	at, until  time.Duration
	repeatAt   time.Duration
	quietUntil time.Duration
	repeats    int // by anybody
}

// epochOf returns the epoch of the view that a member came from.
func (in *installed) epochOf(member int) uint64 {
	for _, p := range in.Parts {
		if member -= len(p.Members); member < 0 {
			return p.Epoch
		}
	}
	return 0
}

// partOf returns how an earlier view ended, or nil, and the index in this view of the first member that comes from it.
func (in *installed) partOf(view uint64) (part *wire.Part, first int) {
	for i := range in.Parts {
		if in.Parts[i].View == view {
			return &in.Parts[i], first
		}
		first += len(in.Parts[i].Members)
	}
	return nil, 0
}

func (in *installed) overheard(now, interval, longest time.Duration) {
	in.repeats++
	in.repeatAt, in.quietUntil = timer.Never, now+min(interval*time.Duration(in.repeats), max(longest, interval))
}

// onStraggler takes a frame of a round in another view, whose sender may be waiting for our INSTALL.
func (m *Membership) onStraggler(now time.Duration, h wire.Header) {
	in := &m.installed
	if part, _ := in.partOf(h.View); part != nil && now < in.until && in.repeatAt == timer.Never {
		in.repeatAt = max(now, in.quietUntil) + m.stagger(2*time.Millisecond)
		m.wake(in.repeatAt)
	}
}

// onPartAborted takes the abort of a ballot in another view. If our view was to follow it, its members will not come.
func (m *Membership) onPartAborted(now time.Duration, view uint64, b wire.Ballot) {
	if part, first := m.installed.partOf(view); part != nil && part.Ballot == b {
		m.cfg.Marks.Hit(mark.PartAborted)
		m.detector.gone = m.detector.gone.Or(wire.Everyone(first + len(part.Members)).Minus(wire.Everyone(first)))
		m.wantedUntil = now + m.cfg.FailAfter/2
		m.wake(now)
	}
}

func (m *Membership) repeatInstall(now time.Duration) {
	if in := &m.installed; m.mayPut(now, in.repeatAt) {
		m.cfg.Marks.Hit(mark.InstallRepeated)
		in.Put(m.cfg.Out)
		if in.repeats > 2 {
			m.cfg.Out.Flood()
		}
		in.overheard(now, m.retryInterval(), m.cfg.FailAfter/12)
	}
}
