package repair

import (
	"time"

	"github.com/clique-mesh/clique/internal/timer"
	"github.com/clique-mesh/clique/internal/wire"
)

const (
	maxRanges     = 400 // bytes of one request
	longestRetry  = time.Second
	patientTries  = 4 // before the retries back off
	originAtLeast = 2 // tries that go to the origin alone
	manyGaps      = 3 // origins
	firstHelpers  = 3
	hopelessTries = 10 // so that a long round trip alone is not being stuck
	originAtMost  = 6  // even if we hear it

	// A round trip that was measured on an idle channel says little of the first burst on a slow one.
	leastSilence = 25 * time.Millisecond
	leastFailure = 200 * time.Millisecond

	largePacket = 1100 // a path that carries it carries a full one
)

// A request is the state of asking for one stream's missing packets.
type request struct {
	at        time.Duration // of the next try
	lastAt    time.Duration // of the last, ours or another's
	known     uint64        // packets known to exist then
	tries     int           // since the last progress
	helpers   int           // asked for in the last of those
	seen      uint32        // the origin's serial at the first of those
	since     time.Duration // the last progress, the start of the gap, or the first news of a helper
	largeAt   time.Duration // a large packet of the stream arrived last
	elsewhere uint64        // packets that somebody other than the origin has
}

func (r *request) progress(now time.Duration) { r.tries, r.helpers, r.since = 0, 0, now }

// Expect notes that holder has the first n packets of an origin.
func (c *Cache) Expect(now time.Duration, holder, origin int, n uint64) {
	s := &c.streams[origin]
	if r := &s.request; holder != c.sender(origin) && n > r.elsewhere {
		if r.elsewhere <= s.whole && n > s.whole {
			r.since = now // until now, nobody but the origin could have helped
		}
		r.elsewhere = n
	}
	c.expect(now, origin, n)
}

func (c *Cache) expect(now time.Duration, origin int, n uint64) {
	s := &c.streams[origin]
	if n <= s.known || c.own(origin) {
		return
	}
	s.known = n
	at := now + timer.Upto(c.cfg.Rand, c.requestSpread(origin))
	if !c.gapped.Has(origin) {
		c.gapped.Add(origin)
		s.request.progress(now)
		s.request.at = at
	}
	s.request.at = min(s.request.at, at)
	c.wake(s.request.at)
}

// requestSpread is spread for our own requests. Few lack a part of a cut, and they stand still until they have it.
func (c *Cache) requestSpread(origin int) time.Duration {
	if c.fetching {
		return c.spread(origin) / 4
	}
	return c.spread(origin)
}

// Fetch asks anybody for what is missing of the cut, and reports whether all of it has arrived.
func (c *Cache) Fetch(now time.Duration, cut []uint64) bool {
	if !c.fetching { // requests that have backed off start afresh
		c.fetching = true
		for origin := range c.gapped.All() {
			r := &c.streams[origin].request
			r.tries, r.at = 0, now+timer.Upto(c.cfg.Rand, c.requestSpread(origin))
			c.wake(r.at)
		}
	}
	complete := true
	for origin, n := range cut {
		c.expect(now, origin, n)
		complete = complete && c.streams[origin].whole >= n
	}
	return complete
}

// Thaw says that no cut is wanted any more, so requests go to the origin first again.
func (c *Cache) Thaw() { c.fetching = false }

// Saw notes the size of a packet that has arrived, whether or not it can be stored.
func (c *Cache) Saw(now time.Duration, origin, size int) {
	if size >= largePacket {
		c.streams[origin].request.largeAt = now
	}
}

// Stuck returns the members of whose streams a packet has been the first missing one
// since before the given time: those that nobody else is known to have it from, and the rest.
// While large packets of a stream arrive the path works, and the missing one only waits for its turn.
func (c *Cache) Stuck(since time.Duration) (lost, elsewhere wire.Set) {
	for origin := range c.gapped.All() {
		switch s := &c.streams[origin]; {
		case max(s.request.since, s.request.largeAt) >= since || s.request.tries < hopelessTries:
		case s.request.elsewhere > s.whole:
			elsewhere.Add(c.sender(origin))
		default:
			lost.Add(c.sender(origin))
		}
	}
	return lost, elsewhere
}

// Remind lets the origins' missing packets be asked for in a packet that goes out anyway.
func (c *Cache) Remind(now time.Duration, origins wire.Set, out *wire.Packer) {
	for origin := range origins.And(c.gapped).All() {
		s := &c.streams[origin]
		// Answers draw ACKs, so a request that never gets further must slow down, or the two would chase each other.
		if r := &s.request; r.lastAt+(now-r.since)/8 < now && (r.known < s.known || now > r.lastAt+c.roundTrip(origin)) {
			at, ignored := r.at, c.ignored(now, origin)
			if c.ask(now, origin, 0, out); r.tries > patientTries || ignored {
				r.at = at // or a sender that keeps probing would put the next try off for ever
			}
		}
	}
}

func (c *Cache) requestAll(now time.Duration, out *wire.Packer) {
	if now < c.askAt {
		c.wake(c.askAt)
		return
	}
	asked := c.cfg.Counts.Asked
	for origin := range c.gapped.All() {
		c.request(now, origin, out)
	}
	if c.cfg.Counts.Asked > asked {
		c.askAt = now + c.cfg.Path.Pause(now)
	}
}

func (c *Cache) request(now time.Duration, origin int, out *wire.Packer) {
	r := &c.streams[origin].request
	if c.gapped.Len() > manyGaps && r.tries > 0 && now >= r.at {
		// After an absence we lack something of everybody's. While answers keep coming, the rest are queued behind them.
		r.at = max(r.at, min(c.repairAt+leastSilence, r.lastAt+leastFailure))
	}
	if now >= r.at {
		seen := c.cfg.Path.Seen(c.sender(origin))
		if r.tries == 0 {
			r.seen = seen
		}
		silent := r.tries >= originAtLeast && seen == r.seen && now >= r.since+leastSilence
		failing := r.tries >= originAtMost && now >= r.since+leastFailure || c.ignored(now, origin)
		if r.tries++; silent || failing || c.fetching || c.cfg.Path.Silent(now, c.sender(origin)) {
			// Few at first, since in a large view most may have it, but soon all, since only one may.
			r.helpers = min(max(3*r.helpers, firstHelpers), wire.MaxMembers)
		}
		c.ask(now, origin, r.helpers, out)
	}
	c.wake(r.at)
}

// ignored reports whether an origin that has room to answer has not, while others hold the packet.
// It may be heard and yet be deaf, and what the others send after that packet waits for it, unless it is bulk.
func (c *Cache) ignored(now time.Duration, origin int) bool {
	if origin >= c.cfg.Members {
		return false
	}
	s := &c.streams[origin]
	r := &s.request
	asked, busy := r.lastAt >= r.since, r.largeAt >= r.lastAt
	return asked && !busy && r.elsewhere > s.whole && now >= r.since+max(leastFailure, originAtLeast*c.roundTrip(origin))
}

func (c *Cache) ask(now time.Duration, origin int, helpers int, out *wire.Packer) {
	s := &c.streams[origin]
	c.ranges.Reset()
	for from, to := s.nextGap(s.whole); from < to && c.ranges.Size() < maxRanges; from, to = s.nextGap(to) {
		c.ranges.Append(from, to)
	}
	wire.RepairRequest{Origin: origin, Helpers: helpers, Seen: c.cfg.Path.Seen(c.sender(origin)), Missing: c.ranges}.Put(out)
	c.cfg.Counts.Asked++
	c.awaitAnswer(now, origin)
}

// nextGap returns the first run of packets to ask for, at or after seq.
func (s *stream) nextGap(seq uint64) (from, to uint64) {
	end := s.horizon()
	for from = seq; from < end && !s.wants(from); from++ {
	}
	for to = from; to < end && s.wants(to); to++ {
	}
	return from, to
}

func (s *stream) wants(seq uint64) bool { return s.at(seq) == nil && !s.coveredByParity(seq) }

func (c *Cache) awaitAnswer(now time.Duration, origin int) {
	r := &c.streams[origin].request
	r.lastAt, r.known = now, c.streams[origin].known
	roundTrip := c.roundTrip(origin)
	wait := roundTrip + time.Millisecond
	if r.helpers > 0 {
		wait += c.requestSpread(origin) / 2 // other holders delay their answers
	}
	wait = max(wait, min(wait<<min(max(r.tries-patientTries, 0)/2, 10), longestRetry))
	r.at = now + wait + timer.Upto(c.cfg.Rand, c.requestSpread(origin))
	c.wake(r.at)
}

// suppress holds our request back if another member's asks for all that we would.
func (c *Cache) suppress(now time.Duration, theirs wire.RepairRequest) {
	s := &c.streams[theirs.Origin]
	if !c.gapped.Has(theirs.Origin) || theirs.Helpers < max(s.request.helpers, 1) && (s.request.tries >= originAtLeast || s.request.helpers > 0 || c.fetching) {
		return
	}
	mine, _ := s.nextGap(s.whole)
	for seq := range theirs.Missing.Within(mine, s.horizon()) {
		if seq > mine {
			return
		}
		if seq == mine {
			for mine++; mine < s.horizon() && !s.wants(mine); mine++ {
			}
		}
	}
	if mine >= s.horizon() {
		c.cfg.Counts.Suppressed++
		s.request.tries, s.request.helpers = s.request.tries+1, theirs.Helpers
		c.awaitAnswer(now, theirs.Origin)
	}
}
