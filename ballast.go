package clique

import (
	"strings"
	"time"
)

// ballastSize weighs the collector's time against resident memory, which grows by about as much.
const ballastSize = 4 << 20

// A ballast is memory that a member holds while messages pour in, and never touches.
//
// Every message is garbage soon, and the collector runs whenever there is as much
// garbage as live memory. A small program would collect a hundred times a second.
type ballast struct {
	size      int
	held      strings.Builder // it alone can allocate without clearing, which would touch the pages
	delivered int             // bytes
	since     time.Duration
}

// follow holds the ballast for as long as each second delivers its size.
func (b *ballast) follow(now time.Duration, delivered int) {
	if b.delivered += delivered; b.delivered >= b.size {
		b.held.Grow(b.size)
		b.delivered, b.since = 0, now
	} else if now-b.since >= time.Second {
		*b = ballast{size: b.size, since: now}
	}
}
