package session

import "time"

// baseMemory is how long the lowest round trip is remembered, at least. It has
// to be forgotten some time, for routes get longer.
const baseMemory = 20 * time.Second

// A delay follows the round trips to one member.
type delay struct {
	smooth, deviation time.Duration
	last              time.Duration
	lowest            [2]time.Duration // in this period and the one before
	periodEnd         time.Duration
	queued            time.Duration // how much of the round trip is spent in queues
}

// observe takes a sample and reports congestion. One late packet is not enough:
// a busy host or a power-saving radio makes those too.
func (d *delay) observe(now, sample time.Duration) (congested bool) {
	sample = max(sample, time.Microsecond)
	if d.smooth == 0 {
		*d = delay{smooth: sample, deviation: sample / 2, last: sample, lowest: [2]time.Duration{sample, sample}}
	}
	if now >= d.periodEnd {
		d.lowest, d.periodEnd = [2]time.Duration{sample, d.lowest[0]}, now+baseMemory
	}
	d.lowest[0] = min(d.lowest[0], sample)
	d.deviation += ((sample - d.smooth).Abs() - d.deviation) / 4
	d.smooth += (sample - d.smooth) / 8
	d.queued = min(sample, d.last) - min(d.lowest[0], d.lowest[1])
	d.last = sample
	return d.queued > targetDelay
}

// timeout is a round trip that few exceed, or 0 before the first sample.
func (d *delay) timeout() time.Duration { return d.smooth + 2*d.deviation }
