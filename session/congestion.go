package session

import "time"

// The congestion window limits the bytes in flight to the slowest reader. It
// answers to delay alone, for loss on a radio says nothing of congestion. It
// shrinks by a factor and grows by steps, which makes senders converge on equal shares.
const (
	initialWindow = 16 // packets
	minWindow     = 6
	headroom      = 2                     // packets beyond the window, so that bulk cannot shut ordinary messages out
	yieldWindow   = 2                     // packets of bulk, while another member's ordinary messages wait
	targetDelay   = 50 * time.Millisecond // of queueing
	slowLink      = 2000                  // packets a second
)

// A class of packets may fill the window to a level of its own.
type class int

const (
	classBulk       class = iota // new or repaired
	classOrdinary                // new
	classBesideBulk              // new and ordinary, while bulk is in flight
	classRepair                  // of ordinary packets
)

type congestion struct {
	history
	packet    int
	window    int    // bytes
	floor     int    // bytes
	ceiling   int    // what the readers' sockets can hold
	passed    uint64 // of the bytes sent, those that have reached or missed every reader that is not quiet
	counted   uint64 // the most that has ever passed
	recovered uint64 // delay met by bytes up to here has been answered
	cautious  bool   // it has met a queue, so the window no longer doubles
	limited   bool   // the window has held the sender back since it was last idle
	met       bool   // a queue, since the last summary

	yieldUntil time.Duration
	yielding   bool

	roundBytes, roundPackets int
}

// share divides the packets that may be in flight before anything is known, or however bad it is.
func share(senders, most int) int { return min(max(64/senders, 2), most) }

func newCongestion(packet, members int) congestion {
	return congestion{packet: packet, window: share(members, initialWindow) * packet, ceiling: initialWindow * packet}
}

// inherit takes over a window that the network has shaped.
func (c *congestion) inherit(old *congestion) {
	if c.cautious = old.cautious; old.cautious || old.window > initialWindow*c.packet {
		c.window = old.window
	}
}

func (c *congestion) size() int { return min(c.window, c.ceiling) }

func (c *congestion) packets() int { return c.size() / c.packet }

func (c *congestion) yield(until time.Duration) { c.yieldUntil = max(c.yieldUntil, until) }

func (c *congestion) tick(now time.Duration) { c.yielding = now < c.yieldUntil }

func (c *congestion) allows(cl class) bool {
	level := c.size()
	flight := int(min(c.total-c.passed, uint64(4*(level+c.packet))))
	c.limited = c.limited || flight >= level
	switch {
	case cl == classBulk && c.yielding:
		level = min(level, yieldWindow*c.packet)
	case cl == classBesideBulk:
		level += headroom * c.packet
	case cl == classRepair:
		level += level/2 + headroom*c.packet
	}
	return flight < level
}

func (c *congestion) idle() { c.limited = false }

func (c *congestion) slow(roundTrip time.Duration) bool {
	return c.limited && time.Duration(c.packets())*time.Second < slowLink*roundTrip
}

// endsRound reports whether, after so many more bytes, it is time to ask for acknowledgements: a few times a window.
func (c *congestion) endsRound(bytes, stabilityWindow int) bool {
	c.roundBytes += bytes
	c.roundPackets++
	if c.roundBytes < c.size()/3 && c.roundPackets < stabilityWindow/3 {
		return false
	}
	c.roundBytes, c.roundPackets = 0, 0
	return true
}

// update takes the state of the slowest reader.
func (c *congestion) update(passed uint64, flight, floor int, queued time.Duration) {
	c.floor = floor * c.packet
	c.window = max(c.window, c.floor)
	c.ceiling = max(flight, minWindow) * c.packet
	gained := int(min(max(passed, c.counted)-c.counted, uint64(c.window)))
	c.passed, c.counted = passed, max(passed, c.counted)
	switch {
	case !c.limited || c.window >= c.ceiling || queued > targetDelay:
	case queued < targetDelay/2 && !c.cautious:
		c.window += gained
	case queued < targetDelay/4:
		c.window += gained / 8
	default:
		c.window += int(int64(gained) * int64(c.packet) / int64(c.window))
	}
}

// shrink answers a queue that the bytes up to total have met, once for each window of data.
func (c *congestion) shrink(total uint64) bool {
	if total <= c.recovered || !c.limited {
		return false
	}
	c.recovered, c.cautious = c.total, true
	c.window = max(c.size()*3/4, c.floor)
	return true
}
