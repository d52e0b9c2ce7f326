package membership

import (
	"time"

	"github.com/clique-mesh/clique/internal/wire"
)

const (
	poorLoss    = 0.4
	freeStrikes = 1
	maxFutile   = 5
	maxStrikes  = freeStrikes + 3
)

// flapping is a member's sense of its own ill health. Every time that it joins
// and drops out costs the others two view changes, so it is the one to hold back.
type flapping struct {
	joinedAt   time.Duration
	strikes    int
	futile     int           // views in a row that changed nothing
	aloofUntil time.Duration // no merging
	doubtUntil time.Duration // no accusing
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
	if poor && failed >= v.Together.Len() {
		if now > f.joinedAt+8*failAfter {
			f.strikes = 0
		}
		if f.strikes = min(f.strikes+1, maxStrikes); f.strikes > freeStrikes {
			f.aloofUntil = now + failAfter<<(f.strikes-freeStrikes)/4
		}
	}
	switch {
	case v.Together.Len() < len(v.Members):
		f.joinedAt, f.futile = now, 0
	case len(v.Departed) == 0 && len(v.Members) > 1:
		// A merge has come to nothing, most likely on an overloaded channel. Each try
		// makes unfinished messages start again, so without a rest it would stay overloaded.
		if f.futile = min(f.futile+1, maxFutile); f.futile > 1 {
			f.aloofUntil = now + failAfter<<f.futile/4
		}
	}
}

// poorLink reports whether, in this view, we have missed much, have never heard
// somebody, or have heard the others ask in vain for us.
func (m *Membership) poorLink() bool {
	d := &m.detector
	return m.cfg.Transport.Loss() > poorLoss || d.shown.Len() < len(d.heard)-1 || d.sought > directProbes
}

// Paused says that this member has not run for a while. What it believes is
// stale, so it keeps its suspicions to itself until it has heard the others again.
func (m *Membership) Paused(now time.Duration) { m.flapping.doubtUntil = now + m.cfg.FailAfter/3 }
