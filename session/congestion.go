package session

import (
	"sort"
	"time"

	"github.com/clique-mesh/clique/internal/wire"
)

// The congestion window limits the bytes in flight to the slowest reader. It
// answers to delay alone, for loss on a radio says nothing of congestion. It
// shrinks by a factor and grows by steps, which makes senders converge on equal shares.
const (
	initialWindow = 16 // packets
	minWindow     = 6
	targetDelay   = 50 * time.Millisecond // of queueing
	slowLink      = 2000                  // packets a second
	maxHistory    = 2 * wire.MaxWindow
)

// A sending is one packet that carried data, a probe or an ACK.
type sending struct {
	serial uint32
	at     time.Duration
	total  uint64 // bytes sent up to and with it
}

type congestion struct {
	packet    int
	window    int    // bytes
	floor     int    // bytes
	ceiling   int    // what the readers' sockets can hold
	total     uint64 // bytes sent
	passed    uint64 // of those, the bytes that have reached or missed every reader
	history   []sending
	oldest    int    // history before this index is dead
	recovered uint64 // delay met by bytes up to here has been answered
	limited   bool   // the window has held the sender back since it was last idle
	met       bool   // a queue, since the last summary

	roundBytes, roundPackets int
}

// share divides the packets that may be in flight before anything is known, or however bad it is.
func share(senders, most int) int { return min(max(64/senders, 2), most) }

func newCongestion(packet, members int) congestion {
	return congestion{packet: packet, window: share(members, initialWindow) * packet, ceiling: initialWindow * packet}
}

func (c *congestion) packets() int { return min(c.window, c.ceiling) / c.packet }

func (c *congestion) allows() bool {
	full := c.total-c.passed >= uint64(min(c.window, c.ceiling))
	c.limited = c.limited || full
	return !full
}

func (c *congestion) idle() { c.limited = false }

func (c *congestion) slow(roundTrip time.Duration) bool {
	return c.limited && time.Duration(c.packets())*time.Second < slowLink*roundTrip
}

// sent reports whether it is time to ask for acknowledgements: a few times a window.
func (c *congestion) sent(now time.Duration, serial uint32, bytes, stabilityWindow int) (newRound bool) {
	c.total += uint64(bytes)
	if last := len(c.history) - 1; last >= c.oldest && c.history[last].serial == serial {
		c.history[last].total = c.total
	} else {
		c.oldest = max(c.oldest, len(c.history)-maxHistory)
		if c.oldest > len(c.history)/2 {
			c.history, c.oldest = c.history[:copy(c.history, c.history[c.oldest:])], 0
		}
		c.history = append(c.history, sending{serial, now, c.total})
	}
	if bytes == 0 {
		return false
	}
	c.roundBytes += bytes
	c.roundPackets++
	if c.roundBytes < min(c.window, c.ceiling)/3 && c.roundPackets < stabilityWindow/3 {
		return false
	}
	c.roundBytes, c.roundPackets = 0, 0
	return true
}

// lookup returns the last sending at or before a serial.
func (c *congestion) lookup(serial uint32) (sending, bool) {
	live := c.history[c.oldest:]
	i := sort.Search(len(live), func(i int) bool { return wire.Later(live[i].serial, serial) })
	if i == 0 {
		return sending{}, false
	}
	return live[i-1], true
}

// update takes the state of the slowest reader.
func (c *congestion) update(passed uint64, flight, floor int, queued time.Duration) {
	c.floor = floor * c.packet
	c.window = max(c.window, c.floor)
	c.ceiling = max(flight, minWindow) * c.packet
	gained := int(min(passed-c.passed, uint64(c.window)))
	c.passed = passed
	for c.oldest < len(c.history) && c.history[c.oldest].total < passed {
		c.oldest++
	}
	switch {
	case !c.limited || c.window >= c.ceiling || queued > targetDelay:
	case queued < targetDelay/2 && c.recovered == 0:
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
	c.recovered = c.total
	c.window = max(min(c.window, c.ceiling)*3/4, c.floor)
	return true
}
