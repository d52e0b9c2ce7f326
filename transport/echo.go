package transport

import (
	"time"

	"github.com/clique-mesh/clique/internal/wire"
)

// On a lossy link, the latest small packets ride again in whatever this member
// sends. The packet that would have revealed a gap then fills it. On a radio that
// takes less air than a request and a repair, each in a frame of its own.
const (
	maxEchoes    = 3
	maxEchoSize  = 256
	enoughCopies = 6 // heard from others
	maxEchoAge   = 500 * time.Millisecond
)

type echo struct {
	recent [maxEchoes + 1]echoed // the latest first
	serial uint32                // of the last packet that carried echoes
}

type echoed struct {
	origin int
	seq    uint64
	until  time.Duration
	copies int
	serial uint32 // of the packet that first carried it, if it is ours
}

func (e *echo) note(now time.Duration, d *wire.Data, size int, serial uint32) {
	if size <= maxEchoSize {
		copy(e.recent[1:], e.recent[:])
		e.recent[0] = echoed{d.Origin, d.Seq, now + maxEchoAge, 0, serial}
	}
}

// overhear counts another member's copy of a packet.
func (e *echo) overhear(d *wire.Data) {
	for i := range e.recent {
		if r := &e.recent[i]; r.origin == d.Origin && r.seq == d.Seq {
			r.copies++
		}
	}
}

func (e *echo) ride(now time.Duration, c *channel) {
	if !c.out.Open() || e.serial == c.out.Serial() {
		return
	}
	e.serial = c.out.Serial()
	copies := echoes(c.session.Loss())
	for _, r := range e.recent {
		if copies == 0 || now >= r.until {
			return
		}
		if r.serial != e.serial && r.copies < enoughCopies && r.seq >= c.session.Stable(r.origin) && c.cache.Ride(r.origin, r.seq, c.out) {
			copies--
		}
	}
}

func echoes(loss float64) int {
	switch {
	case loss < 0.03:
		return 0
	case loss < 0.15:
		return 1
	case loss < 0.25:
		return 2
	}
	return maxEchoes
}
