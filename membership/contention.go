package membership

import (
	"slices"
	"time"

	"github.com/clique-mesh/clique/internal/timer"
)

const leastBackoff = 300 * time.Millisecond

// contention lets the greatest of many callers win. One that has invited others
// accepts no invitation, so without it a crowd would stand in its own way. It
// always ends, because the greater caller may not hear us.
type contention struct {
	span       time.Duration // how long a greater view's call keeps us from lesser merges
	since      time.Duration // the start of a run of such calls
	yieldUntil time.Duration // we answer, but do not call
}

// measure takes the time from our call to its first answer. The greater caller's invitation needs as long.
func (d *contention) measure(roundTrip, failAfter time.Duration) {
	d.span = max(leastBackoff, min(2*roundTrip, failAfter/2))
}

// deferUntil is how long we wait for callers above a rank.
func (m *Membership) deferUntil(r rank) (until time.Duration) {
	d := &m.contention
	for _, a := range m.answers {
		if a.above(r) {
			until = max(until, a.heardAt+d.span)
		}
	}
	return min(until, d.since+3*d.span) // a stream of calls, replayed perhaps, must not hold us for ever
}

// yield follows an invitation that nobody took up. If a greater view calls too, it gets a clear turn.
func (m *Membership) yield(now time.Duration) {
	greater := func(a answer) bool { return a.above(m.rank()) && now < a.heardAt+2*m.cfg.FailAfter }
	if slices.ContainsFunc(m.answers, greater) {
		m.contention.yieldUntil = now + m.cfg.FailAfter/2 + timer.Upto(m.cfg.Rand, m.cfg.FailAfter)
	}
}
