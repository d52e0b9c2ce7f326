package session

import "time"

const peakMemory = 2 * time.Second

// A peak follows the longest of some delays, and falls evenly from there.
type peak struct{ delay, at time.Duration }

func (p *peak) level(now time.Duration) time.Duration {
	left := max(p.at+peakMemory-now, 0).Milliseconds()
	return time.Duration(int64(p.delay) * left / peakMemory.Milliseconds())
}

func (p *peak) note(now, delay time.Duration) {
	if delay > p.level(now) {
		*p = peak{delay, now}
	}
}
