package repair

import (
	"slices"
	"time"

	"github.com/clique-mesh/clique/internal/timer"
	"github.com/clique-mesh/clique/internal/wire"
)

// Request takes another member's REPAIR_REQUEST.
func (c *Cache) Request(now time.Duration, req wire.RepairRequest) {
	s := &c.streams[req.Origin]
	if !c.own(req.Origin) {
		c.suppress(now, req)
		if req.Helpers > 0 && c.cfg.Rand.IntN(c.cfg.Members) < req.Helpers {
			c.oweAt(now, req, 0, now+timer.Upto(c.cfg.Rand, c.spread(req.Origin)))
		}
		return
	}
	s.owedCarried = c.owe(now, req, 0, s.carried, s.owedCarried)
	if !c.cfg.Path.Scarce() || req.Helpers > 0 {
		c.oweAt(now, req, s.carried, now)
		return
	}
	c.oweBlocks(now, req)
	// The last block may never fill, so it waits only while it grows.
	if last := s.at(s.whole - 1); last != nil && now-last.onAir >= c.roundTrip(req.Origin) {
		c.oweAt(now, req, max(s.whole-s.whole%blockSize, s.carried), now)
	}
}

// oweAt schedules the answer to a request, from a packet on.
func (c *Cache) oweAt(now time.Duration, req wire.RepairRequest, from uint64, at time.Duration) {
	s := &c.streams[req.Origin]
	idle := len(s.owed) == 0
	if s.owed = c.owe(now, req, from, s.horizon(), s.owed); idle && len(s.owed) > 0 {
		s.answerAt = at
		c.indebted.Add(req.Origin)
		c.wake(at)
	}
}

// owe adds the requested packets in [from, to) to a queue. Those that are there
// already count towards the burst, so a requester gains nothing by repeating itself.
func (c *Cache) owe(now time.Duration, req wire.RepairRequest, from, to uint64, queue []uint64) []uint64 {
	s := &c.streams[req.Origin]
	burst := c.cfg.Path.Burst()
	for seq := range req.Missing.Within(max(from, s.base), to) {
		switch p := s.at(seq); {
		case burst == 0 || len(queue) >= wire.MaxWindow:
			return queue
		case p == nil:
		case p.owed:
			burst--
		case c.inFlight(now, p, req):
			c.cfg.Counts.Suppressed++
		default:
			p.owed, queue, burst = true, append(queue, seq), burst-1
		}
	}
	return queue
}

// inFlight reports whether a copy of p may still be on its way to the requester.
// An origin knows better than the clock: whoever has heard a later serial has lost p.
func (c *Cache) inFlight(now time.Duration, p *packet, req wire.RepairRequest) bool {
	if c.own(req.Origin) && !wire.Later(p.serial, req.Seen) {
		return false
	}
	return now-p.onAir < c.roundTrip(req.Origin)
}

// overhear cancels our answer when another holder's comes first.
func (c *Cache) overhear(now time.Duration, p *packet) {
	if p == nil {
		return
	}
	if p.owed {
		c.cfg.Counts.Suppressed++
	}
	p.owed, p.onAir = false, now
}

// Blocked reports whether answers wait for the congestion window.
func (c *Cache) Blocked() bool { return c.blocked }

// mayAnswer keeps repairs within the congestion window. After the view has
// ended nobody acknowledges them, and the stragglers' requests set the pace.
func (c *Cache) mayAnswer(now time.Duration, origin int) bool {
	allowed := c.retired || c.cfg.Path.MayRepair(now, origin)
	c.blocked = c.blocked || !allowed
	return allowed
}

func (c *Cache) answerAll(now time.Duration, out *wire.Packer) {
	c.blocked = false
	for origin := range c.indebted.All() {
		if done := c.answer(now, origin, out); c.answerBlocks(now, origin, out) && done {
			c.indebted.Remove(origin)
		}
	}
}

// answer reports whether it has sent all single packets of an origin that we owe.
func (c *Cache) answer(now time.Duration, origin int, out *wire.Packer) (done bool) {
	s := &c.streams[origin]
	if len(s.owed) > 0 && now < s.answerAt {
		c.wake(s.answerAt)
		return false
	}
	for i, seq := range s.owed {
		if !s.owes(seq) {
			continue
		}
		if !c.mayAnswer(now, origin) {
			s.owed = slices.Delete(s.owed, 0, i)
			return false
		}
		c.resend(now, origin, seq, out)
	}
	s.owed = s.owed[:0]
	return true
}

func (s *stream) owes(seq uint64) bool {
	p := s.at(seq)
	return p != nil && p.owed
}

func (c *Cache) resend(now time.Duration, origin int, seq uint64, out *wire.Packer) {
	s := &c.streams[origin]
	head, payload := s.body(seq)
	if padding := largePacket - len(head) - len(payload); padding > 0 && c.parse(head, payload).Abridged {
		// It is of no use to its addressee, but at full size it shows that the fault is not in that member's path.
		payload = slices.Concat(payload, make([]byte, padding))
	}
	out.PutData(head, payload)
	p := s.at(seq)
	p.owed, p.onAir, p.serial = false, now, out.Serial()
	c.cfg.Path.Repaired(now, out, origin, len(head)+len(payload))
	c.cfg.Counts.Answered++
}
