// Package repair keeps a view's packets until they are stable, asks for those
// that are missing, and answers the requests of others.
//
// It is pure, and a part of package clique rather than an API of its own.
package repair

import (
	"math/rand/v2"
	"time"

	"github.com/clique-mesh/clique/internal/mark"
	"github.com/clique-mesh/clique/internal/timer"
	"github.com/clique-mesh/clique/internal/wire"
)

// reserve is in packets, and far above what senders that keep to their windows can need.
const reserve = 8 * wire.MaxWindow

// maxFragments is in packets, and holds more half-received messages than a member puts up with.
const maxFragments = 32 * wire.MaxFragments

// Config connects a Cache to one view.
type Config struct {
	Members, Self int
	// Bulk says that each member has a second origin, Members above its first.
	Bulk bool
	// Budget is how many packets the senders keep unstable between them. The cache
	// has room for twice as many, and a reserve.
	Budget int
	Path   Path
	Rand   *rand.Rand
	Counts *Counts
	Marks  *mark.Counts
	// Arrived is called for each origin that has new packets.
	Arrived func(origin int)
	// Deliver gets each origin's packets once, in sequence. What a run points to stays as it is until Release.
	Deliver func(*wire.Run)
}

// Path is what repair needs to know of the network.
type Path interface {
	// RoundTrip is how long an exchange with the member may take.
	RoundTrip(member int) time.Duration
	// Seen is the latest serial heard from the member.
	Seen(member int) uint32
	// Silent reports whether the member should have been heard by now.
	Silent(now time.Duration, member int) bool
	// MayRepair reports whether the congestion window allows a repair of the origin's stream.
	MayRepair(now time.Duration, origin int) bool
	// Pause is how long requests should gather before more are sent.
	Pause(now time.Duration) time.Duration
	// Burst is how many packets may answer one request.
	Burst() int
	// Scarce reports whether this member's sending is limited by a slow link.
	Scarce() bool
	// Repaired accounts for a repair that has been put in the open packet.
	Repaired(now time.Duration, out *wire.Packer, origin, bytes int)
}

// Counts adds up over views.
type Counts struct {
	Asked, Answered, Suppressed uint64
	Duplicates, Refused         uint64 // packets that were not stored
}

// A Cache holds the packets of one view.
type Cache struct {
	cfg       Config
	streams   []stream // by origin
	size      int      // packets that the pages in use have room for, less those of fragments
	fragments int      // the same for pages that began with a fragment
	free      []*page  // for reuse
	news      wire.Set // origins with packets that have come since the last delivery
	gapped    wire.Set // origins with missing packets
	indebted  wire.Set // origins whose packets we owe
	blocked   bool     // the congestion window holds an answer back
	fetching  bool
	retired   bool
	earliest  time.Duration
	repairAt  time.Duration // when a packet that was known to exist last came
	askAt     time.Duration // no request goes out alone before this
	coder     coder

	run    wire.Run // scratch space
	head   []byte
	ranges wire.Ranges
}

// New returns the cache of a view that has just begun.
func New(cfg Config) *Cache {
	n := cfg.Members
	if cfg.Bulk {
		n *= 2
	}
	return &Cache{cfg: cfg, streams: make([]stream, n), earliest: timer.Never}
}

func (c *Cache) sender(origin int) int {
	if origin >= c.cfg.Members {
		return origin - c.cfg.Members
	}
	return origin
}

func (c *Cache) own(origin int) bool { return c.sender(origin) == c.cfg.Self }

func (c *Cache) roundTrip(origin int) time.Duration { return c.cfg.Path.RoundTrip(c.sender(origin)) }

func (c *Cache) parse(head, payload []byte) wire.Data {
	d, _ := wire.ParseData(head, len(c.streams)) // it was checked on arrival
	d.Payload = payload
	return d
}

// Has reports whether a packet is held.
func (c *Cache) Has(d *wire.Data) bool { return c.streams[d.Origin].at(d.Seq) != nil }

// Ride puts a packet in out if it is held and fits in the open packet, and reports whether it did.
func (c *Cache) Ride(origin int, seq uint64, out *wire.Packer) bool {
	head, payload := c.streams[origin].body(seq)
	if head == nil || len(head)+len(payload) > out.Room() {
		return false
	}
	out.PutData(head, payload)
	return true
}

// Known is how many packets an origin is known to have sent.
func (c *Cache) Known(origin int) uint64 { return c.streams[origin].known }

// Held is how many packets of an origin have arrived.
func (c *Cache) Held(origin int) uint64 { return c.streams[origin].arrived }

// Fragments is about how many fragments are held.
func (c *Cache) Fragments() int { return c.fragments }

// Tick sends the answers and requests that are due, and returns the next deadline.
func (c *Cache) Tick(now time.Duration, out *wire.Packer) time.Duration {
	due := now >= c.earliest
	if due {
		c.earliest = timer.Never
	}
	if due || c.blocked {
		c.answerAll(now, out)
	}
	if due {
		c.requestAll(now, out)
	}
	return c.earliest
}

func (c *Cache) wake(at time.Duration) { c.earliest = min(c.earliest, at) }

// spread is the range of the random delays. It must be long enough for the
// first request or answer to silence the rest.
func (c *Cache) spread(origin int) time.Duration {
	roundTrip := max(c.roundTrip(origin), 500*time.Microsecond)
	return min(roundTrip*time.Duration(c.cfg.Members-2)/5, 3*roundTrip+200*time.Millisecond)
}
