package membership

import (
	"time"

	"github.com/clique-mesh/clique/internal/wire"
)

const (
	freeStrikes = 2
	maxStrikes  = freeStrikes + 3
)

// flapping is a member's sense of its own ill health. Every time that it joins
// and drops out costs the others two view changes, so it is the one to hold back.
type flapping struct {
	joinedAt   time.Duration
	strikes    int
	aloofUntil time.Duration // no merging
	doubtUntil time.Duration // no accusing
}

// observe counts a strike if this member has lost most of a view soon after a merge.
func (f *flapping) observe(now time.Duration, v *wire.View, failAfter time.Duration) {
	failed := 0
	for _, d := range v.Departed {
		if !d.Left {
			failed++
		}
	}
	if failed >= v.Together.Len() {
		if now > f.joinedAt+8*failAfter {
			f.strikes = 0
		}
		if f.strikes = min(f.strikes+1, maxStrikes); f.strikes > freeStrikes {
			f.aloofUntil = now + failAfter<<(f.strikes-freeStrikes)/4
		}
	}
	if v.Together.Len() < len(v.Members) {
		f.joinedAt = now
	}
}

// Paused says that this member has not run for a while. What it believes is
// stale, so it keeps its suspicions to itself until it has heard the others again.
func (m *Membership) Paused(now time.Duration) { m.flapping.doubtUntil = now + m.cfg.FailAfter/3 }
