package session

import "time"

// longestPace keeps a sender going, and so learning, however bad things were.
const longestPace = 5 * time.Second

// A pacer spreads a window over the cycle from a packet to its ACK.
type pacer struct {
	cycle time.Duration
	since time.Duration
	bytes int // sent since
}

// observe follows a falling cycle at once, for samples are rare when it is long.
func (p *pacer) observe(cycle time.Duration) { p.cycle = min(p.cycle+(cycle-p.cycle)/4, 2*cycle) }

func (p *pacer) sent(now time.Duration, bytes int, early bool) {
	if !early {
		p.since, p.bytes = now, 0
	}
	p.bytes += bytes
}

func (p *pacer) at(window int) time.Duration {
	return p.since + min(p.cycle*time.Duration(p.bytes)/time.Duration(window), longestPace)
}
