// Package pace has the timing helpers that the link's parts share. It reads no clock.
package pace

import (
	"math"
	"math/rand/v2"
	"time"
)

const (
	// Never is the deadline of a timer that is not set.
	Never = time.Duration(math.MaxInt64)
	// LongAgo is when something that has not happened last did. Subtracting
	// it from a real time does not overflow.
	LongAgo = time.Duration(math.MinInt64 / 2)
)

// Within returns a random delay below d.
func Within(r *rand.Rand, d time.Duration) time.Duration {
	return time.Duration(r.Int64N(max(int64(d), 1)))
}

// Around returns d, give or take a quarter.
func Around(r *rand.Rand, d time.Duration) time.Duration { return d*3/4 + Within(r, d/2) }

// A Limit allows Burst events at once, and then one in Every. Times are not negative.
type Limit struct {
	Every time.Duration
	Burst int
	full  time.Duration // when the whole burst is available again
}

// Allow reports whether an event may happen now, and counts it if so.
func (l *Limit) Allow(now time.Duration) bool {
	full := max(l.full, now) + l.Every
	if full-now > l.Every*time.Duration(l.Burst) {
		return false
	}
	l.full = full
	return true
}
