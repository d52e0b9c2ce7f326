package session

import (
	"time"

	"github.com/clique-mesh/clique/internal/timer"
)

const (
	// baseMemory is how long the lowest round trip is remembered, at least. It has
	// to be forgotten some time, for routes get longer.
	baseMemory = 20 * time.Second
	// sampleLife is how long a sample says anything of the queues.
	sampleLife = time.Second
)

// A delay follows the round trips to one member.
type delay struct {
	smooth, deviation time.Duration
	last, lastAt      time.Duration
	lowest            [2]time.Duration // in this period and the one before
	periodEnd         time.Duration
	queued, latest    time.Duration // the time spent in queues: by both of the last two samples, and by the last
}

// observe takes a sample, which may exceed the lowest by the allowance without a queue.
// It takes two late packets in a row to show a queue, for
// a busy host or a power-saving radio makes single ones too. No path is
// longer than longest, so a member that has only ever been timed behind a queue still shows it.
func (d *delay) observe(now, sample, longest, allowance time.Duration) {
	sample = max(sample, time.Microsecond)
	if d.smooth == 0 {
		*d = delay{smooth: sample, deviation: sample / 2, last: sample, lowest: [2]time.Duration{sample, sample}}
	}
	if now >= d.periodEnd {
		d.lowest, d.periodEnd = [2]time.Duration{sample, d.lowest[0]}, now+baseMemory
	}
	d.lowest[0] = min(d.lowest[0], sample, longest)
	// Averages forget a queue that has drained far too slowly, above all where samples are rare.
	recent := sample
	if now-d.lastAt <= sampleLife {
		recent = max(sample, d.last)
	}
	if d.timeout() > 4*recent+targetDelay {
		d.smooth, d.deviation = recent, recent/2+targetDelay/4
	}
	credible := min(sample, 2*max(d.last, d.timeout())+targetDelay) // one very late packet moves them little
	d.deviation += ((credible - d.smooth).Abs() - d.deviation) / 4
	d.smooth += (credible - d.smooth) / 8
	usual := d.base() + allowance
	d.queued, d.latest = max(min(sample, d.last)-usual, 0), max(sample-usual, 0)
	d.last, d.lastAt = sample, now
}

// base is the round trip without queues, or Never before the first sample.
func (d *delay) base() time.Duration {
	if d.smooth == 0 {
		return timer.Never
	}
	return min(d.lowest[0], d.lowest[1])
}

// timeout is a round trip that few exceed, or 0 before the first sample.
func (d *delay) timeout() time.Duration { return d.smooth + 2*d.deviation }

// delays sums up those of several members. Some were timed long ago, and are
// taken to meet the queues that the others have met since.
type delays struct {
	since          time.Duration // older samples are stale
	longest        time.Duration // of the last samples
	queued, latest time.Duration
	fresh, stale   time.Duration // the longest timeout
	base, slack    time.Duration // the longest base among the stale; what the fresh add to theirs
}

func (all *delays) add(d *delay) {
	switch {
	case d.smooth == 0:
	case d.lastAt < all.since:
		all.stale, all.base = max(all.stale, d.timeout()), max(all.base, d.base())
	default:
		all.fresh, all.slack = max(all.fresh, d.timeout()), max(all.slack, d.timeout()-d.base())
		all.longest = max(all.longest, d.last)
		all.queued, all.latest = max(all.queued, d.queued), max(all.latest, d.latest)
	}
}

// timeout is a round trip that few exceed to any of them, or 0 before the first sample.
func (all *delays) timeout() time.Duration { return max(all.fresh, min(all.stale, all.base+all.slack)) }
