package session

import (
	"time"

	"github.com/clique-mesh/clique/internal/wire"
)

// The window answers to delay alone, for loss on a radio says nothing of congestion.
// It shrinks by a factor and grows by steps, which makes senders converge on equal shares.

// readings are what the readers that are not quiet have said, taken together.
type readings struct {
	leading, passed uint64
	flight          int // the fewest packets that any offers to take
	untimed         bool
	delays
}

// start sets the window for as long as the network has not shaped it. All members may begin at once.
func (c *congestion) start(members, transmissions int) {
	unshaped := c.window == c.initial
	packets := max(min(384/members/members, initialWindow)/transmissions, 1)
	if c.initial = packets * (c.packet - wire.ParityOverhead); unshaped {
		c.window = c.initial
	}
}

// inherit takes over a window that the network has shaped.
func (c *congestion) inherit(old *congestion) {
	if c.cautious, c.used = old.cautious, true; old.cautious || old.window > old.initial {
		c.window = old.window
	}
	c.pacer, c.tolerated = old.pacer, old.tolerated
}

// age forgets, once a keep-alive period, what may no longer hold.
func (c *congestion) age() {
	if c.tolerated -= c.tolerated / 32; !c.used {
		c.window, c.tolerated = max(c.window, c.initial), 0
	}
	c.used = false
}

// bound sets the limits that depend on how many members there are, how many send, and among how many the smallest window is shared.
func (c *congestion) bound(members, senders, sharers int) {
	c.roundCost = members * ackCost
	c.span = members * min(members, 32) / 8 / min(senders, 8) * c.packet
	c.floor = 2 * minWindow * c.packet / max(sharers, 2)
}

func (c *congestion) update(r readings) {
	if r.untimed { // there is no telling who is slow
		c.span = 0
	}
	c.ceiling = max(r.flight, minWindow) * c.packet
	if !c.sampling() {
		r.leading = r.passed
	}
	c.queued, r.queued, r.latest = r.queued, r.queued-c.tolerated, r.latest-c.tolerated
	gained := int(min(max(r.leading, c.leading)-c.leading, uint64(max(c.window, c.packet))))
	c.leading, c.passed = max(r.leading, c.leading), r.passed
	switch {
	case !c.limited || c.window >= c.ceiling:
	case r.queued > targetDelay && c.window >= c.floor:
	case r.latest < targetDelay/2 && !c.cautious:
		c.window += gained
	case r.queued < targetDelay/4 && (!c.paced() || r.latest < targetDelay/4):
		c.window += gained / 8
	default: // by two packets a round trip, between all senders
		c.window += int(int64(gained) * int64(c.floor/minWindow) / int64(c.window))
	}
}

// observe takes the delay that the bytes up to total have met on the way to one reader, and reports whether the window has answered it.
func (c *congestion) observe(total uint64, d *delay, crowded bool) bool {
	queued := d.queued
	if crowded {
		c.tolerated = 0
	}
	floored := c.window <= c.floor && !crowded
	if queued-c.tolerated <= targetDelay || !c.shrink(total, queued-c.tolerated) {
		return false
	}
	if c.floored++; !floored {
		c.floored = 0
	} else if c.floored >= 3 && d.base() > targetDelay {
		c.tolerated, c.floored, c.cautious = min(max(queued, c.queued), d.base(), maxTolerated), 0, false
	}
	return true
}

// shrink answers a queue that the bytes up to total have met, once for each window of data.
func (c *congestion) shrink(total uint64, queued time.Duration) bool {
	if total <= c.recovered || !c.limited {
		return false
	}
	c.recovered, c.cautious = c.total, true
	less := c.size() / 4
	if queued > overload {
		less *= 2
	}
	c.window = max(c.size()-less, min(c.floor, c.window))
	return true
}
