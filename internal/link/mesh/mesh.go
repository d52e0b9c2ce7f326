// Package mesh decides which packets a node passes on, so that nodes which do
// not all hear each other still form one room. It is pure, knows nothing of
// views, and sees no packet: only who was heard, and its own frames.
//
// While all hear all, the nodes only compare digests of their neighbourhoods: a
// node and those that it hears. Relaying starts when a node has proof of a living
// node that it cannot hear. It is link-state routing, after OLSR (Clausen and
// Jacquet, RFC 3626): every node reports whom it hears, all hold the same
// topology, and each works out the same relays for every origin.
package mesh

import (
	"log/slog"
	"math/rand/v2"
	"time"

	"github.com/clique-mesh/clique/internal/link/pace"
)

const (
	maxNodes      = 512 // known, and in the topology
	maxNeighbours = 280 // in a neighbourhood, so that a report fits a datagram

	// slowest caps the FailAfter that discovery scales with: patience with a
	// silent member is no reason to find routes slowly.
	slowest = 3500 * time.Millisecond
)

// Config describes one node.
type Config struct {
	Self      uint32
	FailAfter time.Duration
	Rand      *rand.Rand
	Logger    *slog.Logger
}

// A Mesh is one node's knowledge of who hears whom.
type Mesh struct {
	cfg   Config
	unit  time.Duration // what the quick timers are fractions of
	byID  map[uint32]*node
	nodes []*node // in order of arrival

	degree        int           // nodes that we hear
	neighbourhood uint32        // the digest of those and us
	heard         time.Duration // anybody, last
	crowded       bool          // the neighbourhood was, at that time
	settledAt     time.Duration // back in range, we have by then heard everybody's keep-alive
	sweepAt       time.Duration
	soliciting    []uint32 // to be solicited at once

	relaying bool
	hello    helloState
	list     backoff
	topology topology
}

// A node is another node as we know it.
type node struct {
	id   uint32
	gone bool // no longer in the table

	neighbour      bool
	heard, heardOf time.Duration // directly, and by way of others
	check          check
	lossy, weak    bool // its link loses most datagrams: just now, and for a while
	lossySince     time.Duration

	neighbourhood, topology uint32 // from its last hello
	differs                 bool   // that neighbourhood was not ours when it came
	keepalive               bool   // it relays, and has promised never to be silent for long

	flooded time.Duration // when we last drew lots for one of its floods
	held    held
}

// A Ref spares the calls that come with every packet a table look-up. Keep one
// for each node id and mesh. The zero Ref is ready.
type Ref struct{ n *node }

// New returns a mesh that knows nobody.
func New(cfg Config) *Mesh {
	m := &Mesh{
		cfg: cfg, unit: min(cfg.FailAfter, slowest), byID: make(map[uint32]*node),
		neighbourhood: hash(cfg.Self, 0), sweepAt: pace.Never,
	}
	m.hello = helloState{sent: pace.LongAgo, relayed: pace.LongAgo, answerAt: pace.Never}
	m.list = newBackoff(m.unit / 14)
	m.topology = newTopology(m.unit)
	return m
}

// hash is the term that one node adds to a digest. Digests are sums, so order does not matter.
func hash(id, version uint32) uint32 {
	x := uint64(id)<<32 + uint64(version) + 0x9e3779b97f4a7c15
	x = (x ^ x>>30) * 0xbf58476d1ce4e5b9
	x = (x ^ x>>27) * 0x94d049bb133111eb
	return uint32(x >> 32)
}

// get finds or adds a node. It returns nil for ourselves, or if the table is full.
func (m *Mesh) get(now time.Duration, id uint32) *node {
	n := m.byID[id]
	if n == nil && id != m.cfg.Self && len(m.nodes) < maxNodes {
		n = &node{id: id, heard: pace.LongAgo, heardOf: now}
		m.byID[id], m.nodes = n, append(m.nodes, n)
		m.sweepBy(now + m.cfg.FailAfter/2)
	}
	return n
}

func (m *Mesh) resolve(now time.Duration, id uint32, r *Ref) *node {
	if r.n == nil || r.n.gone {
		r.n = m.get(now, id)
	}
	return r.n
}

// Relaying reports whether some node is known to need a relay.
func (m *Mesh) Relaying() bool { return m.relaying }

// Deadline is when Tick is next needed.
func (m *Mesh) Deadline() time.Duration {
	t := &m.topology
	return min(m.sweepAt, m.helloAt(), m.list.at, t.buildAt, t.publishAt, t.passAt, t.index.at, t.refresh.at)
}

// Tick does what is due. If it appends frames to b, at most room bytes, send
// them to all who can hear and call it again. With urgent, they are meant for a
// node that the usual way does not reach.
func (m *Mesh) Tick(now time.Duration, b []byte, room int) (frames []byte, urgent bool) {
	if now >= m.sweepAt {
		m.sweep(now)
	}
	m.tickTopology(now)

	withHello := m.appendHello(now, b)
	room -= len(withHello) - len(b)
	switch {
	case len(m.soliciting) > 0:
		frames, urgent = m.appendSolicitation(withHello, room), true
	case now >= m.hello.answerAt:
		m.answered(now)
		frames, urgent = withHello, true
	case now >= m.list.at && m.listIsNeeded():
		frames, urgent = m.appendList(now, withHello), true
	default:
		frames = m.appendTopology(now, withHello, room)
		if len(frames) == len(withHello) && now < m.helloAt() {
			return b, false
		}
	}
	m.saidHello(now)
	return frames, urgent
}

// spread is how long a random wait must be for one of our neighbours to be
// heard before the next speaks.
func (m *Mesh) spread() time.Duration { return time.Duration(4+m.degree) * time.Millisecond }

// lottery is won by about winners of so many nodes.
func (m *Mesh) lottery(winners, of int) bool { return of <= winners || m.cfg.Rand.IntN(of) < winners }

// AmongFew draws lots so that about four nodes of a neighbourhood win.
func (m *Mesh) AmongFew() bool { return m.lottery(4, m.degree+1) }

// A backoff is a timer whose wait doubles each time that it is used.
type backoff struct{ at, wait, least time.Duration }

const maxBackoff = 64 // times the least wait

func newBackoff(least time.Duration) backoff { return backoff{pace.Never, least, least} }

// arm sets the timer unless it is due sooner.
func (b *backoff) arm(now, spread time.Duration, r *rand.Rand) {
	if b.at-now > b.wait*5/4+spread {
		b.at = now + pace.Around(r, b.wait) + pace.Within(r, spread)
	}
}

func (b *backoff) used()  { b.at, b.wait = pace.Never, min(2*b.wait, maxBackoff*b.least) }
func (b *backoff) reset() { b.wait = b.least }
