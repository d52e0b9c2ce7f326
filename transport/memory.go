package transport

import (
	"time"

	"github.com/clique-mesh/clique/internal/wire"
)

const (
	// maxUnfinished bounds the memory of half-received messages: 32 of the largest.
	maxUnfinished = 32 * (wire.MaxMessage + wire.MaxRecord)
	fragmentSize  = 1 << 10 // what one that waits in the cache counts for

	// copies is how many times its size a message takes: as fragments in the
	// cache, whole in the inbox, and as much again for the application and the collector.
	copies = 4
)

// Largest is the size of the largest message that this member has the memory for.
func (t *Transport) Largest() int {
	if t.cfg.Memory == 0 {
		return wire.MaxMessage
	}
	return min(t.cfg.Memory/copies, wire.MaxMessage)
}

// Overflowed reports, once, that this member has stepped out for want of memory.
func (t *Transport) Overflowed() (overflowed bool) {
	overflowed, t.overflowed = t.overflowed, false
	return overflowed
}

// shortOfMemory reports whether what is arriving does not fit. No member may skip a
// message, so this one has to leave the view. On a small machine it stays out for
// a while, or it would be handed the same fragments on its return.
func (t *Transport) shortOfMemory(now time.Duration) bool {
	held := t.inbox.unfinished + t.channel.cache.Fragments()*fragmentSize
	largest := t.Largest()
	oversize := largest < wire.MaxMessage && held > largest && t.channel.longestUnfinished() > largest
	if oversize || t.cfg.Memory > 0 && held > t.cfg.Memory/4*3 {
		t.overflowed, t.outUntil = true, now+t.cfg.StallAfter
	}
	return now < t.outUntil || held > maxUnfinished
}

// longestUnfinished is about how much has come of the longest message that has yet to end.
func (c *channel) longestUnfinished() (size int) {
	for origin := range c.view.Origins() {
		size = max(size, int(c.queue.Accepted(origin)-c.queue.Whole(origin))*fragmentSize)
	}
	return size
}
