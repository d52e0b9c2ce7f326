// Package timer is arithmetic on deadlines. It reads no clock: protocol time is
// a Duration since the member started.
package timer

import (
	"math"
	"math/rand/v2"
	"time"
)

// Never is the deadline of a timer that is not running.
const Never = time.Duration(math.MaxInt64)

// Upto returns a random delay from 0 to d.
func Upto(r *rand.Rand, d time.Duration) time.Duration {
	return time.Duration(r.Int64N(int64(max(d, 0)) + 1))
}

// A Retry repeats at intervals that grow by half. The zero Retry is stopped.
type Retry struct {
	at, interval, longest time.Duration
	tries                 int
}

// Start makes the first try due at the given time and the second an interval later.
func (r *Retry) Start(at, interval, longest time.Duration) {
	*r = Retry{at: at, interval: max(interval, 1), longest: max(longest, interval)}
}

// Stop cancels the tries that remain.
func (r *Retry) Stop() { *r = Retry{} }

// Running reports whether a try is still to come.
func (r *Retry) Running() bool { return r.interval > 0 }

// Hasten brings the next try forward.
func (r *Retry) Hasten(at time.Duration) { r.at = min(r.at, at) }

// Fire reports whether a try is due, and if so schedules the next.
func (r *Retry) Fire(now time.Duration) bool {
	if now < r.Deadline() {
		return false
	}
	r.at = now + r.interval
	r.interval = max(min(r.interval*3/2, r.longest), 1)
	r.tries++
	return true
}

// Tries is how often Fire has returned true since Start.
func (r *Retry) Tries() int { return r.tries }

// Deadline is when the next try is due.
func (r *Retry) Deadline() time.Duration {
	if !r.Running() {
		return Never
	}
	return r.at
}
