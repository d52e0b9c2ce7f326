package session

import (
	"slices"
	"time"

	"github.com/clique-mesh/clique/internal/timer"
	"github.com/clique-mesh/clique/internal/wire"
)

// A lost last packet has no successor to reveal it, so a summary follows a
// burst: soon where packets get lost, and otherwise late enough to cost nothing
// in a conversation.
const (
	lossyTail = 60 * time.Millisecond
	cleanTail = 150 * time.Millisecond
	lossyFor  = 30 * time.Second // after somebody asked for a repair
)

type tail struct {
	of           *Stream // that has the last packet
	at, interval time.Duration
	lossyUntil   time.Duration
}

func (t *tail) start(now, delay time.Duration) { t.at, t.interval = now+delay, delay }

// overheard takes another member's acknowledgement of our last packet for an
// announcement, since everybody else has heard it too.
func (t *tail) overheard(now time.Duration) {
	if t.at != timer.Never {
		t.at = max(t.at, now+2*t.interval)
	}
}

// Lossy notes that a member has asked for our packets.
func (s *Session) Lossy(now time.Duration) { s.tail.lossyUntil = now + lossyFor }

func (s *Session) tailDelay(now time.Duration) time.Duration {
	if now < s.tail.lossyUntil || s.Loss() > 0.02 {
		return lossyTail + s.roundTrip/2
	}
	return cleanTail + s.roundTrip/2
}

func (s *Session) announceTail(now time.Duration, out *wire.Packer) {
	s.settle()
	s.tail.start(now, 3*s.tail.interval)
	unstable := slices.ContainsFunc(s.streams, (*Stream).unstable)
	if unstable {
		s.recap(s.unstableOrigins(), out) // which announces the others' tails as well
	}
	// A keep-alive that is due sooner stands for the next, unless it goes in this very packet.
	if !unstable || s.tail.at >= s.keepAliveAt && !s.keepAliveRides(now) {
		s.tail.at = timer.Never
	}
}
