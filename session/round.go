package session

import (
	"time"

	"github.com/clique-mesh/clique/internal/wire"
)

// A round draws an ACK from every reader, so a large view cannot afford a few of
// them for each small window. There a sample of two readers opens the window, much
// as in Rizzo's pgmcc, and the others may lag by the longer reach.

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

// sample asks two readers for an ACK. The slowest meets the longest queue, and
// the nearest is the most likely to have been timed while there was none.
func (s *Session) sample(now time.Duration, out *wire.Packer) {
	slowest, nearest := -1, -1
	for i := range s.others.Minus(s.polling.quiet).All() {
		d := &s.readers[i].delay
		if slowest < 0 || d.last >= s.readers[slowest].delay.last {
			slowest = i
		}
		if nearest < 0 || d.base() < s.readers[nearest].delay.base() {
			nearest = i
		}
	}
	if s.slowest = slowest; slowest >= 0 {
		wire.Probe{Members: wire.Only(slowest).Or(wire.Only(nearest))}.Put(out)
		s.record(now, out, 0)
	}
}
