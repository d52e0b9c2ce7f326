package session

import (
	"time"

	"github.com/clique-mesh/clique/internal/timer"
)

// The congestion window limits the bytes in flight. This file says what it
// allows, window.go how it moves, and round.go how readers are asked to open it.
const (
	initialWindow = 16                    // packets
	minWindow     = 6                     // for one or two senders; more share as much as two have
	headroom      = 2                     // packets beyond the window, so that bulk cannot shut ordinary messages out
	yieldWindow   = 2                     // packets of bulk, while another member's ordinary messages wait
	targetDelay   = 50 * time.Millisecond // of queueing
	overload      = 4 * targetDelay
	slowLink      = 2000    // packets a second
	longAgo       = 1 << 30 // bytes
	maxTolerated  = 400 * time.Millisecond
	crawl         = 16  // packets a second, below which a block takes too long to fill
	ackCost       = 100 // bytes, with the headers of its datagram
)

// A class of packets may fill the window to a level of its own.
type class int

const (
	classOrdinary class = iota // new
	classBulk                  // new
	classRepair
	classBulkRepair
)

type congestion struct {
	history
	now time.Duration // of this tick

	// In bytes.
	packet    int
	initial   int
	window    int
	floor     int
	ceiling   int // the flight that the readers offer
	roundCost int // of the ACKs that a round draws; fewer bytes are not worth one
	span      int // the least reach that keeps rounds cheap

	// Of the bytes sent, those that have reached or missed one of the slow readers, and every one that is not quiet.
	leading, passed uint64

	recovered uint64 // delay met by bytes up to here has been answered
	cautious  bool   // it has met a queue, so the window no longer doubles
	shared    bool   // with several who send much, and so keep the channel busy while we wait
	shut      bool   // it has been full, and is not yet worth opening
	limited   bool   // the window has held the sender back since it was last idle
	used      bool   // or at any time in this keep-alive period
	met       bool   // a queue, since the last summary

	// Delay that stays while the window is at its floor is not our queue, if the path
	// is as long again. An access point that holds multicast for its beacon makes such delay.
	tolerated time.Duration
	queued    time.Duration // the longest that any reader shows
	floored   int           // windows in a row that met delay at the floor

	pacer      pacer
	yieldUntil time.Duration
	sinceBulk  int // bytes of new ordinary packets

	roundBytes, roundPackets, probeBytes int // since the last round, and the last probe or round
}

// share divides the packets that may be in flight before anything is known.
func share(senders int) int { return min(max(64/senders, 2), initialWindow) }

func newCongestion(packet, members int) congestion {
	c := congestion{packet: packet, ceiling: initialWindow * packet, sinceBulk: longAgo}
	c.start(members, 1)
	return c
}

// size is what may be in flight to the leading one of the slow readers.
func (c *congestion) size() int { return min(c.window, c.ceiling) }

// reach is what may be in flight to any reader that is not quiet.
func (c *congestion) reach() int {
	if c.cautious && c.window < c.ceiling { // the channel is slower than the readers
		return max(c.window, c.span)
	}
	return min(max(c.window, c.span), c.ceiling)
}

// sampling reports whether rounds are too rare to open the window.
func (c *congestion) sampling() bool { return c.reach() > c.size() }

func (c *congestion) packets() int { return c.size() / c.packet }

func (c *congestion) paced() bool { return c.cautious && c.window < minWindow*c.packet }

// beyond is by how many bytes the flight exceeds the window or the reach. It is negative while both have room.
func (c *congestion) beyond() int64 {
	return max(int64(c.total-c.leading)-int64(c.size()), int64(c.total-c.passed)-int64(c.reach()))
}

// worthOpening is the room that a full window waits for. The others' dependencies open it packet by
// packet, and packets that go singly each cost a system call and dependencies of their own: Clark's silly window.
func (c *congestion) worthOpening() int64 {
	if !c.shared || c.size() < minWindow*c.packet {
		return 0
	}
	return int64(c.size() / 2)
}

func (c *congestion) allows(cl class) bool {
	beyond, early := c.beyond(), c.now < c.paceAt()
	c.shut = beyond >= 0 || c.shut && beyond > -c.worthOpening()
	full := c.shut || early
	c.limited, c.used = c.limited || full, c.used || full
	extra := min(headroom*c.packet, c.window)
	switch {
	case cl == classOrdinary && c.sinceBulk < extra:
		return beyond < int64(extra)
	case cl == classBulk && c.now < c.yieldUntil:
		// Our own ordinary packets may be what is in flight, and must not starve it.
		return !full && (c.total-c.leading < uint64(yieldWindow*c.packet) || c.sinceBulk >= c.size())
	case cl == classRepair:
		return !early && beyond < int64(extra+c.size()/2)
	}
	return !full
}

// sequenced accounts for a new packet, beside record.
func (c *congestion) sequenced(cl class, bytes int) {
	if c.sinceBulk = min(c.sinceBulk+bytes, longAgo); cl == classBulk {
		c.sinceBulk = 0
	}
}

// paceAt is when the next packet may go. A small window is spread over the round trip,
// as in Kumar and others' Swift, so that any number of senders can share a short queue.
func (c *congestion) paceAt() time.Duration {
	if !c.paced() {
		return 0
	}
	return c.pacer.at(c.window)
}

// deadline is when time alone may allow another packet.
func (c *congestion) deadline() time.Duration {
	if at := c.paceAt(); c.now < at {
		return at
	}
	return timer.Never
}

// slow reports whether the window limits us to a rate at which parity is worth its cost.
func (c *congestion) slow(roundTrip time.Duration) bool {
	rate := time.Duration(c.size()) * time.Second / time.Duration(c.packet)
	return c.limited && rate < slowLink*roundTrip && rate >= crawl*roundTrip
}
