package session

import (
	"time"

	"github.com/clique-mesh/clique/internal/timer"
	"github.com/clique-mesh/clique/internal/wire"
)

// The congestion window limits the bytes in flight. It answers to delay alone,
// for loss on a radio says nothing of congestion. It shrinks by a factor and grows
// by steps, which makes senders converge on equal shares.
//
// A round draws an ACK from every reader, so a large view cannot afford a few of
// them for each small window. There the window opens as the first reader answers,
// two readers are asked for that, as in Rizzo's pgmcc, and the slowest may lag by
// the longer reach. A window of a few packets or less is paced, as in Kumar and
// others' Swift, so that any number of senders can share a short queue.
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
	ceiling   int // what the readers' sockets can hold
	roundCost int // of the ACKs that a round draws; fewer bytes are not worth one
	span      int // the least reach that keeps rounds cheap

	// Of the bytes sent, those that have reached or missed some reader, and every one that is not quiet.
	leading, passed uint64

	recovered uint64 // delay met by bytes up to here has been answered
	cautious  bool   // it has met a queue, so the window no longer doubles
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

// readings are what the readers that are not quiet have said, taken together.
type readings struct {
	leading, passed uint64
	flight          int // packets that the smallest socket can hold
	untimed         bool
	delays
}

// share divides the packets that may be in flight before anything is known.
func share(senders int) int { return min(max(64/senders, 2), initialWindow) }

func newCongestion(packet, members int) congestion {
	c := congestion{packet: packet, ceiling: initialWindow * packet, sinceBulk: longAgo}
	c.start(members, 1)
	return c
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

// size is what may be in flight to the first reader.
func (c *congestion) size() int { return min(c.window, c.ceiling) }

// reach is what may be in flight to the slowest.
func (c *congestion) reach() int {
	if c.cautious && c.window < c.ceiling { // the channel is slower than the sockets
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

func (c *congestion) allows(cl class) bool {
	beyond, early := c.beyond(), c.now < c.paceAt()
	full := beyond >= 0 || early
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

// paceAt is when the next packet may go, so that one window goes out in each cycle.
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

// A need is what the bytes sent call for, a few times for each window, unless
// the readers' own packets have acknowledged them.
type need int

const (
	needNothing need = iota
	needSample       // ACKs from two readers
	needRound        // a summary, and ACKs from all
)

func (c *congestion) need(bytes, stabilityWindow int) need {
	c.roundBytes += bytes
	c.probeBytes += bytes
	c.roundPackets++
	switch {
	case c.roundPackets >= stabilityWindow/3 || min(uint64(c.roundBytes), c.total-c.passed) >= uint64(max(c.reach()/3, c.roundCost)):
		c.roundBytes, c.roundPackets, c.probeBytes = 0, 0, 0
		return needRound
	case c.sampling() && min(uint64(c.probeBytes), c.total-c.leading) >= uint64(min(max(c.size()/3, c.packet*3/4), c.size())):
		c.probeBytes = 0
		return needSample
	}
	return needNothing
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
	case r.queued < targetDelay/4 && !c.paced():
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
