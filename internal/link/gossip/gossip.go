// Package gossip finds the addresses to send to where multicast does not reach.
// It follows SWIM (Das, Gupta and Motivala): nodes probe each other at random,
// ask others before they give one up, and gossip the outcome, here as a
// last-write-wins set. It is pure, and has no say in who is a member.
//
// The set proves nothing. An address becomes a target when it has returned a
// token that we sent there, and until then we keep nothing for its sender.
package gossip

import (
	"iter"
	"log/slog"
	"math/rand/v2"
	"net/netip"
	"slices"
	"time"

	"github.com/clique-mesh/clique/internal/link/frame"
	"github.com/clique-mesh/clique/internal/link/pace"
)

const (
	maxContacts = 512
	maxSeeds    = 256
	fanout      = 3 // nodes to gossip to, and to ask for an indirect probe

	slowest = 3500 * time.Millisecond // the longest FailAfter that rounds scale with
)

// A Link is what gossip needs of the layer around it.
type Link interface {
	// Unicast copies frames into a datagram.
	Unicast(now time.Duration, to netip.AddrPort, frames []byte)
	// Broadcast copies frames into a datagram for all who can hear.
	Broadcast(now time.Duration, frames []byte)
	// LastHeard says when a node's last datagram came directly, and its last multicast.
	LastHeard(node uint32) (direct, multicast time.Duration)
	// Proven yields the nodes that have shown that they know us, and their addresses.
	Proven() iter.Seq2[uint32, netip.AddrPort]
}

// Config describes one node.
type Config struct {
	Self      uint32
	Secret    [32]byte // makes tokens unguessable
	Room      int      // bytes of frames that fit a datagram
	FailAfter time.Duration
	Mute      bool // learn the set, and tell nobody of it
	Link      Link
	Rand      *rand.Rand
	Logger    *slog.Logger
}

// A Target is a node that needs our datagrams by unicast.
type Target struct {
	Node uint32
	Addr netip.AddrPort
}

// Gossip is one node's part. Its rounds begin when it has seeds or a contact, or is told of one.
type Gossip struct {
	cfg        Config
	round      time.Duration
	set        set
	seeds      []seed
	sharedPort uint16 // or 0

	byNode     map[uint32]*contact
	contacts   []*contact // in order of arrival
	targets    []Target
	generation uint64
	synced     bool          // somebody has sent us its state
	needed     time.Duration // when we last had a seed or a contact

	probes           []probe
	checks           []check
	roundAt, dialAt  time.Duration
	probeAt, watchAt time.Duration
	rounds           int

	// Strangers get their own allowance, so that they cannot use up the members'.
	dials, strangers, syncs pace.Limit
	scratch                 []byte
}

// New returns an idle Gossip.
func New(cfg Config) *Gossip {
	return &Gossip{
		cfg: cfg, round: min(cfg.FailAfter, slowest) / 7, byNode: make(map[uint32]*contact),
		roundAt: pace.Never, dialAt: pace.Never, probeAt: pace.Never, watchAt: pace.Never,
		dials:     pace.Limit{Every: 5 * time.Millisecond, Burst: maxContacts},
		strangers: pace.Limit{Every: 5 * time.Millisecond, Burst: 2 * maxContacts},
		syncs:     pace.Limit{Every: 20 * time.Millisecond, Burst: maxContacts / 2},
	}
}

// Targets returns the nodes to send to. The caller must not change or keep the list.
func (g *Gossip) Targets() []Target { return g.targets }

// Generation changes whenever Targets does.
func (g *Gossip) Generation() uint64 { return g.generation }

// Deadline is when Tick is next needed.
func (g *Gossip) Deadline() time.Duration { return min(g.roundAt, g.dialAt, g.probeAt, g.watchAt) }

// Tick does what is due.
func (g *Gossip) Tick(now time.Duration) {
	if now >= g.roundAt {
		g.runRound(now)
	}
	if now >= g.dialAt {
		g.dial(now)
	}
	if now >= g.probeAt {
		g.runProbes(now)
	}
	if now >= g.watchAt {
		g.dialLost(now)
	}
}

// Handle takes a frame that came by unicast, and whether its sender is proven already. It reports
// whether the frame was well formed, and whether its sender has now shown that it hears us.
func (g *Gossip) Handle(now time.Duration, node uint32, from netip.AddrPort, proven bool, k frame.Kind, body []byte) (ok, knowsUs bool) {
	if k == frame.Ping || k == frame.Ack {
		m, ok := parsePingBody(body)
		if ok && k == frame.Ping {
			g.onPing(now, node, from, proven, m)
		}
		return ok, ok && k == frame.Ack && g.onAck(now, node, from, proven, m)
	}
	c := g.contactAt(node, from)
	switch {
	case c == nil:
		return true, false
	case k == frame.State:
		return g.onState(now, c, body), false
	}
	return g.onIndirect(now, c, k, body), false
}

func (g *Gossip) start(now time.Duration) {
	g.needed = now
	if g.roundAt == pace.Never {
		g.roundAt = now + pace.Around(g.cfg.Rand, g.round)
	}
}

func (g *Gossip) runRound(now time.Duration) {
	if len(g.seeds)+len(g.contacts) > 0 {
		g.needed = now
	} else if now-g.needed > tombstoneLife {
		g.set, g.probes, g.synced = set{clock: g.set.clock}, nil, false
		g.roundAt = pace.Never
		return
	}
	g.roundAt, g.dialAt = now+pace.Around(g.cfg.Rand, g.round), now
	g.set.expire(now)
	g.addMulticastNeighbours(now)
	g.reviewContacts(now)
	g.startProbe(now)
	if g.rounds++; g.rounds%2 == 0 {
		g.spread(now)
		g.pingRemoved(now)
	}
}

// hearsMulticast reports whether a node's multicast reaches us. It turns false
// early enough for unicast to take over before the node is given up.
func (g *Gossip) hearsMulticast(now time.Duration, node uint32) bool {
	_, multicast := g.cfg.Link.LastHeard(node)
	return now-multicast < g.cfg.FailAfter*4/7
}

func (g *Gossip) silentFor(now time.Duration, node uint32) time.Duration {
	direct, _ := g.cfg.Link.LastHeard(node)
	return now - direct
}

// addMulticastNeighbours introduces the nodes that know nothing of gossip.
func (g *Gossip) addMulticastNeighbours(now time.Duration) {
	for node, addr := range g.cfg.Link.Proven() {
		if g.set.live(node) == nil && dialable(addr) && g.hearsMulticast(now, node) {
			g.set.write(now, node, addr, false)
		}
	}
}

// choose returns up to fanout random contacts that are past their grace period.
func (g *Gossip) choose(now time.Duration, except uint32) []*contact {
	list := slices.DeleteFunc(slices.Clone(g.contacts), func(c *contact) bool {
		return c.node == except || now-c.since < g.grace()
	})
	g.cfg.Rand.Shuffle(len(list), func(i, j int) { list[i], list[j] = list[j], list[i] })
	return list[:min(len(list), fanout)]
}

// grace is how long a newcomer is neither probed nor relied on.
func (g *Gossip) grace() time.Duration { return 2 * g.round }

// spread gossips the news to a few contacts.
func (g *Gossip) spread(now time.Duration) {
	if !slices.ContainsFunc(g.set.entries, func(e *entry) bool { return e.news }) {
		return
	}
	chosen := g.choose(now, g.cfg.Self)
	for _, c := range chosen {
		g.sendState(now, c, true)
	}
	for _, e := range g.set.entries {
		e.news = e.news && len(chosen) == 0
	}
}

func (g *Gossip) sendState(now time.Duration, to *contact, onlyNews bool) {
	if g.cfg.Mute {
		return
	}
	var body []byte
	flush := func() {
		g.cfg.Link.Unicast(now, to.addr, append(frame.Begin(g.scratch[:0], frame.State, len(body)), body...))
		body = body[:0]
	}
	for _, e := range g.set.entries {
		if onlyNews && !e.news {
			continue
		}
		if len(body)+maxRecordSize+frame.Overhead > g.cfg.Room {
			flush()
		}
		body = e.append(body)
	}
	flush()
}

func (g *Gossip) onState(now time.Duration, from *contact, body []byte) (ok bool) {
	g.synced = true
	for len(body) > 0 {
		var r record
		if r, body, ok = parseRecord(body); !ok {
			return false
		}
		if g.learn(now, r, from.addr) && r.node == g.cfg.Self && r.removed {
			g.set.write(now, r.node, localize(r.addr, from.addr), false)
		}
	}
	return true
}

// learn merges a record that the node at source has sent, and reports whether it was new.
func (g *Gossip) learn(now time.Duration, r record, source netip.AddrPort) bool {
	if r.addr = localize(r.addr, source); !dialable(r.addr) || !g.set.merge(now, r) {
		return false
	}
	g.dialAt = now
	return true
}
