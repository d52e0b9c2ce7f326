package link

import (
	"math/rand/v2"
	"time"

	"github.com/clique-mesh/clique/internal/link/airtime"
	"github.com/clique-mesh/clique/internal/link/pace"
)

// A family indexes what an interface has one of for IPv4 and one for IPv6.
type family int

const (
	ipv4 family = iota
	ipv6
)

func (f family) other() family { return 1 - f }

const (
	// A new interface sends its first few datagrams in both families. After
	// that it tries the unused family now and then, more often while alone.
	firstInBoth = 8
	tryAlone    = time.Second
	tryAmong    = 30 * time.Second

	otherFamilyLag = 50 * time.Millisecond // how long to wait for anything in the other family
	brokenAfter    = 6                     // datagrams in a row, sent in both families, that came in one
)

// An iface is one interface. It speaks IPv4 unless somebody needs otherwise.
type iface struct {
	airtime   *airtime.Chooser
	name      string
	segments  [2]uint16        // 0 where it lacks the family
	asked     [2]time.Duration // until when a neighbour needs the family
	insist    [2]time.Duration // until when we do, because the other one fails us
	heard     [2]time.Duration // until when somebody counts as heard in the family
	only      [2]time.Duration // if not 0, from when we hear nobody in the other family, though one has tried
	inBoth    int
	triedBoth time.Duration
	tryIn     time.Duration // from then, while somebody is heard
}

// familyEvidence counts what a neighbour sent in both families and came in one only.
type familyEvidence struct {
	family family
	streak uint8
}

func (c *iface) dual() bool { return c.segments[ipv4] != 0 && c.segments[ipv6] != 0 }

func (c *iface) insists(now time.Duration, f family) bool {
	return now < c.insist[f] || c.only[f] != 0 && now >= c.only[f] && now < c.heard[f]
}

func (c *iface) needs(now time.Duration, f family) bool {
	return now < c.asked[f] || c.insists(now, f)
}

// speaks reports whether a dual iface's ordinary datagrams go out in f.
func (c *iface) speaks(now time.Duration, f family) bool {
	return c.needs(now, f) || f == ipv4 && !c.needs(now, ipv6)
}

// tryBoth reports whether the next datagram should also try the unused family.
func (c *iface) tryBoth(now time.Duration, r *rand.Rand) bool {
	switch {
	case c.inBoth > 0:
		c.inBoth--
	case now-c.triedBoth < tryAlone, now < max(c.heard[ipv4], c.heard[ipv6]) && now-c.triedBoth < c.tryIn:
		return false
	}
	c.triedBoth, c.tryIn = now, pace.Around(r, tryAmong)
	return true
}

// use says whether a datagram goes out in f, and how it is marked.
func (c *iface) use(now time.Duration, f family, both bool) (mark, bool) {
	switch {
	case c.segments[f] == 0:
		return markNone, false
	case c.segments[f.other()] == 0, c.insists(now, f):
		return markOnly, true
	case both:
		return markBoth, true
	}
	return markNone, c.speaks(now, f)
}

// observe learns from a neighbour's multicast. What it learns lasts for hold.
func (c *iface) observe(now, hold time.Duration, f family, m mark, e *familyEvidence) {
	c.heard[f], c.only[f.other()] = now+hold, 0
	if m == markOnly {
		c.asked[f] = now + hold
	}
	if !c.dual() {
		return
	}
	if e.family != f {
		if e.streak == brokenAfter { // it was only loss; any other cause will show again
			c.insist[e.family] = 0
		}
		*e = familyEvidence{family: f}
	}
	// Only the unused family is evidence. In the one we speak, a copy that
	// comes alone changes nothing.
	if e.streak < brokenAfter && m == markBoth && !c.speaks(now, f) {
		e.streak++
		if c.only[f] == 0 && now >= c.heard[f.other()] {
			c.only[f] = now + otherFamilyLag
		}
	}
	if e.streak == brokenAfter {
		c.insist[f] = now + hold
	}
}

// ifaces is the host's interfaces.
type ifaces []iface

// attach returns the ifaces for segments, keeping what is known of unchanged ones.
func (cs ifaces) attach(segments []Segment, newChooser func(name string) *airtime.Chooser) ifaces {
	var next ifaces
	for _, s := range segments {
		f := ipv4
		if s.IPv6 {
			f = ipv6
		}
		i := 0
		for i < len(next) && (next[i].name != s.Interface || next[i].segments[f] != 0) {
			i++
		}
		if i == len(next) {
			next = append(next, iface{airtime: newChooser(s.Interface), name: s.Interface, inBoth: firstInBoth})
		}
		next[i].segments[f] = s.ID
	}
	for i := range next {
		for _, c := range cs {
			if c.segments == next[i].segments {
				next[i] = c
			}
		}
	}
	return next
}

// find returns the index of the iface that has a segment, or -1.
func (cs ifaces) find(segment uint16) (int, family) {
	for i := range cs {
		for f, id := range cs[i].segments {
			if id == segment && id != 0 {
				return i, family(f)
			}
		}
	}
	return -1, ipv4
}
