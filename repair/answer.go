package repair

import (
	"time"

	"github.com/clique-mesh/clique/internal/timer"
	"github.com/clique-mesh/clique/internal/wire"
)

// Request takes another member's REPAIR_REQUEST.
func (c *Cache) Request(now time.Duration, req wire.RepairRequest) {
	switch {
	case req.Origin != c.cfg.Self:
		c.suppress(now, req)
		if req.Helpers > 0 && c.cfg.Rand.IntN(c.cfg.Members) < req.Helpers {
			c.owe(now, req, 0, now+timer.Upto(c.cfg.Rand, c.spread(req.Origin)))
		}
	case c.cfg.Path.Scarce() && req.Helpers == 0:
		c.oweBlocks(now, req)
		// The last block may never fill, so it waits only while it grows.
		s := &c.streams[req.Origin]
		if last := s.at(s.whole - 1); last != nil && now-last.onAir >= c.cfg.Path.RoundTrip(req.Origin) {
			c.owe(now, req, s.whole-s.whole%blockSize, now)
		}
	default:
		c.owe(now, req, 0, now)
	}
}

func (c *Cache) owe(now time.Duration, req wire.RepairRequest, from uint64, at time.Duration) {
	s := &c.streams[req.Origin]
	burst := c.cfg.Path.Burst()
	for seq := range req.Missing.Within(max(from, s.base), s.horizon()) {
		p := s.at(seq)
		if p == nil || p.owed || len(s.owed) >= burst {
			continue
		}
		if c.inFlight(now, p, req) {
			c.cfg.Counts.Suppressed++
			continue
		}
		if len(s.owed) == 0 {
			s.answerAt = at
			c.indebted.Add(req.Origin)
			c.wake(at)
		}
		p.owed, s.owed = true, append(s.owed, seq)
	}
}

// inFlight reports whether a copy of p may still be on its way to the requester.
// An origin knows better than the clock: whoever has heard a later serial has lost p.
func (c *Cache) inFlight(now time.Duration, p *packet, req wire.RepairRequest) bool {
	if req.Origin == c.cfg.Self && !wire.Later(p.serial, req.Seen) {
		return false
	}
	return now-p.onAir < c.cfg.Path.RoundTrip(req.Origin)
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

func (c *Cache) answer(now time.Duration, origin int, out *wire.Packer) {
	s := &c.streams[origin]
	if now < s.answerAt {
		c.wake(s.answerAt)
		return
	}
	for _, seq := range s.owed {
		if p := s.at(seq); p != nil && p.owed {
			c.resend(now, origin, seq, out)
		}
	}
	s.owed = s.owed[:0]
	c.indebted.Remove(origin)
}

func (c *Cache) resend(now time.Duration, origin int, seq uint64, out *wire.Packer) {
	p, f := c.streams[origin].at(seq), c.Frame(origin, seq)
	out.Put(f)
	p.owed, p.onAir, p.serial = false, now, out.Serial()
	c.cfg.Path.Sent(now, out, len(f.Body))
	c.cfg.Counts.Answered++
}
