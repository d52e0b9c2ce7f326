package link

import (
	"math/rand/v2"
	"time"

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
	greetings  = 8
	scoutAlone = time.Second
	scoutAmong = 30 * time.Second

	twinLag     = 50 * time.Millisecond // how long to wait for anything in the other family
	brokenAfter = 6                     // twins in a row without their other half
)

// A port is one interface. It speaks IPv4 unless somebody needs otherwise.
type port struct {
	name     string
	segments [2]uint16        // 0 where it lacks the family
	asked    [2]time.Duration // until when a neighbour needs the family
	insist   [2]time.Duration // until when we do, because the other one fails us
	company  [2]time.Duration // until when somebody counts as heard in the family
	only     [2]time.Duration // if not 0, from when we hear nobody in the other family, though one has tried
	greet    int
	scouted  time.Duration
	scoutIn  time.Duration // from then, in company
}

// familyEvidence counts a neighbour's twins that came in one family only.
type familyEvidence struct {
	family family
	streak uint8
}

func (p *port) dual() bool { return p.segments[ipv4] != 0 && p.segments[ipv6] != 0 }

func (p *port) insists(now time.Duration, f family) bool {
	return now < p.insist[f] || p.only[f] != 0 && now >= p.only[f] && now < p.company[f]
}

func (p *port) needs(now time.Duration, f family) bool {
	return now < p.asked[f] || p.insists(now, f)
}

// speaks reports whether a dual port's ordinary datagrams go out in f.
func (p *port) speaks(now time.Duration, f family) bool {
	return p.needs(now, f) || f == ipv4 && !p.needs(now, ipv6)
}

// scout reports whether the next datagram should also try the unused family.
func (p *port) scout(now time.Duration, r *rand.Rand) bool {
	switch {
	case p.greet > 0:
		p.greet--
	case now-p.scouted < scoutAlone, now < max(p.company[ipv4], p.company[ipv6]) && now-p.scouted < p.scoutIn:
		return false
	}
	p.scouted, p.scoutIn = now, pace.Around(r, scoutAmong)
	return true
}

// use says whether a datagram goes out in f, and how it is marked.
func (p *port) use(now time.Duration, f family, both bool) (mark, bool) {
	switch {
	case p.segments[f] == 0:
		return markNone, false
	case p.segments[f.other()] == 0, p.insists(now, f):
		return markSole, true
	case both:
		return markTwin, true
	}
	return markNone, p.speaks(now, f)
}

// observe learns from a neighbour's multicast. What it learns lasts for hold.
func (p *port) observe(now, hold time.Duration, f family, m mark, e *familyEvidence) {
	p.company[f], p.only[f.other()] = now+hold, 0
	if m == markSole {
		p.asked[f] = now + hold
	}
	if !p.dual() {
		return
	}
	if e.family != f {
		if e.streak == brokenAfter { // it was only loss; any other cause will show again
			p.insist[e.family] = 0
		}
		*e = familyEvidence{family: f}
	}
	// Only the unused family is evidence. In the one we speak, a twin that
	// comes alone changes nothing.
	if e.streak < brokenAfter && m == markTwin && !p.speaks(now, f) {
		e.streak++
		if p.only[f] == 0 && now >= p.company[f.other()] {
			p.only[f] = now + twinLag
		}
	}
	if e.streak == brokenAfter {
		p.insist[f] = now + hold
	}
}

// ports is the host's interfaces.
type ports []port

// attach returns the ports for segments, keeping what is known of unchanged ones.
func (ps ports) attach(segments []Segment) ports {
	var next ports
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
			next = append(next, port{name: s.Interface, greet: greetings})
		}
		next[i].segments[f] = s.ID
	}
	for i := range next {
		for _, p := range ps {
			if p.segments == next[i].segments {
				next[i] = p
			}
		}
	}
	return next
}

// find returns the index of the port that has a segment, or -1.
func (ps ports) find(segment uint16) (int, family) {
	for i := range ps {
		for f, id := range ps[i].segments {
			if id == segment && id != 0 {
				return i, family(f)
			}
		}
	}
	return -1, ipv4
}
