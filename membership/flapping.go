package membership

import (
	"time"

	"github.com/clique-mesh/clique/internal/wire"
)

const (
	poorLoss    = 0.4
	freeStrikes = 1
	maxStrikes  = freeStrikes + 3
)

// flapping is a member's sense of its own ill health. Every time that it joins
// and drops out costs the others two view changes, so it is the one to hold back.
type flapping struct {
	joinedAt      time.Duration
	strikes       int
	holdDownUntil time.Duration // no merging
	quietUntil    time.Duration // no accusing
}

// observe counts a strike if this member has lost most of a view soon after a
// merge, over a poor link. A link that is either good or gone earns none, so a
// clean split always heals at once.
func (f *flapping) observe(now time.Duration, v *wire.View, poor bool, failAfter time.Duration) {
	failed := 0
	for _, d := range v.Departed {
		if !d.Left {
			failed++
		}
	}
	if failed >= v.Together.Len() {
		if !poor || now > f.joinedAt+8*failAfter {
			f.strikes = 0
		}
		if poor {
			f.strikes = min(f.strikes+1, maxStrikes)
		}
		if f.strikes > freeStrikes {
			f.holdDownUntil = now + failAfter<<(f.strikes-freeStrikes)/4
		}
	}
	if v.Together.Len() < len(v.Members) {
		f.joinedAt = now
	}
}

// poorLink reports whether, in this view, we have missed much, have never heard
// most members, or have heard the others ask in vain for us.
func (m *Membership) poorLink() bool {
	d := &m.detector
	return m.cfg.Transport.Loss() > poorLoss || 2*d.shown.Len() < len(d.peers)-1 || d.sought > 1
}

// Paused says that this member has not run for a while. What it believes is
// stale, so it keeps its suspicions to itself until it has heard the others again.
func (m *Membership) Paused(now time.Duration) { m.flapping.quietUntil = now + m.cfg.FailAfter/3 }
