package mesh

import (
	"time"

	"github.com/clique-mesh/clique/internal/link/pace"
)

// The topology is the reports that we hold, and the graph built from them.
//
// Only nodes from which a path leads to us are in the topology. So a dead node needs
// no farewell: it drops off when its neighbours stop reporting it.
type topology struct {
	own     held
	reports int // held for other nodes

	graph      graph
	digest     uint32 // of the reports in the topology
	generation uint64

	transmissions int
	counted       uint64 // the generation that has so many

	buildAt, built       time.Duration
	publishAt, published time.Duration

	passAt     time.Duration // when to send the pending reports
	spentUntil time.Duration // what we have sent uses up our share until then
	index      backoff
	indexFrom  int // how far a long index has got
	refresh    backoff
	refreshed  int // where in the topology the next refresh starts
}

// held is one node's report in our keeping.
type held struct {
	report  *report
	useful  time.Duration // when it last arrived or was in the graph while relaying was on
	inGraph bool
	pending int // if positive: it is to be passed on, unless this many copies are heard first
}

func newTopology(unit time.Duration) topology {
	return topology{
		buildAt: pace.Never, built: pace.LongAgo, publishAt: pace.Never, published: pace.LongAgo, passAt: pace.Never,
		index: newBackoff(unit / 28), refresh: newBackoff(unit / 7),
	}
}

// invalidate notes that the topology may have changed. Changes that come together share one rebuild.
func (m *Mesh) invalidate(now time.Duration) {
	t := &m.topology
	t.buildAt = min(t.buildAt, max(now, t.built+m.spread()))
}

func (m *Mesh) tickTopology(now time.Duration) {
	t := &m.topology
	if now >= t.publishAt {
		m.publish(now)
	}
	if now >= t.buildAt {
		m.build(now)
	}
}

// held returns where a node's report is kept, or nil.
func (m *Mesh) held(id uint32) *held {
	if id == m.cfg.Self {
		return &m.topology.own
	}
	if n := m.byID[id]; n != nil {
		return &n.held
	}
	return nil
}

func (m *Mesh) reportOf(id uint32) *report {
	if h := m.held(id); h != nil {
		return h.report
	}
	return nil
}

func (m *Mesh) build(now time.Duration) {
	t := &m.topology
	t.buildAt, t.built = pace.Never, now
	if !m.relaying && t.reports == 0 && !m.needsRelay() {
		return
	}
	t.graph.build(m.cfg.Self, m.describe().hears, m.reportOf)
	t.generation++

	for _, n := range m.nodes {
		n.held.inGraph = false
	}
	needsRelay, digest := m.needsRelay(), uint32(0)
	for _, id := range t.graph.ids {
		if h := m.held(id); h != nil && h.report != nil {
			h.inGraph = true
			digest += hash(id, h.report.version)
			needsRelay = needsRelay || h.report.needsRelay
		}
	}
	if digest != t.digest || needsRelay != m.relaying {
		t.digest = digest
		t.index.reset()
		t.refresh.reset()
	}
	m.setRelaying(now, needsRelay)
	if m.relaying {
		t.refresh.arm(now, 0, m.cfg.Rand)
		if t.publishAt == pace.Never && !m.describe().saysTheSame(t.own.report) {
			t.publishAt = max(now, t.published+4*m.spread()) + pace.Within(m.cfg.Rand, m.spread())
		}
	}
}

func (m *Mesh) setRelaying(now time.Duration, relaying bool) {
	if relaying == m.relaying {
		return
	}
	if m.relaying = relaying; relaying {
		m.cfg.Logger.Info("not all members hear each other; relaying")
		m.topology.publishAt = now + pace.Within(m.cfg.Rand, m.spread()) // the others may have dropped our last report
	} else {
		m.cfg.Logger.Info("all members hear each other; no longer relaying")
	}
}

func (m *Mesh) publish(now time.Duration) {
	t := &m.topology
	r := m.describe()
	if r.version = 1; t.own.report != nil {
		r.version += t.own.report.version
	}
	t.own.report, t.published, t.publishAt = r, now, pace.Never
	t.own.pending, t.passAt = maxNodes, now
	m.build(now)
}

// expireReport drops a report that has long been of no use.
func (m *Mesh) expireReport(now time.Duration, n *node) {
	switch h := &n.held; {
	case h.report == nil:
	case h.inGraph && m.relaying:
		h.useful = now
	case now-h.useful > 3*m.cfg.FailAfter:
		*h = held{}
		m.topology.reports--
		m.invalidate(now)
	}
}

// Generation changes whenever Children may.
func (m *Mesh) Generation() uint64 { return m.topology.generation }

// Transmissions is how many nodes send each of our packets, this one included.
func (m *Mesh) Transmissions() int {
	t := &m.topology
	if !m.relaying {
		return 1
	}
	if t.counted != t.generation {
		t.counted, t.transmissions = t.generation, len(t.graph.tree(t.graph.vertex[m.cfg.Self]))
	}
	return t.transmissions
}

// Children appends the nodes that rely on us for origin's packets. It is slow
// enough to be worth remembering for a Generation.
func (m *Mesh) Children(ids []uint32, origin uint32) []uint32 {
	if !m.relaying {
		return ids
	}
	return m.topology.graph.children(ids, origin, m.cfg.Self)
}

// HeardOneWay reports whether the topology has a node that hears us and that we do not hear.
func (m *Mesh) HeardOneWay() bool {
	if !m.relaying {
		return false
	}
	g := &m.topology.graph
	for v := range g.heard[g.vertex[m.cfg.Self]].all() {
		if n := m.byID[g.ids[v]]; n == nil || !n.neighbour {
			return true
		}
	}
	return false
}

// Volunteer decides whether to pass on a flood packet, heard from a node, that
// Children does not oblige us to. If so it says how long to wait first, in
// case enough others do.
func (m *Mesh) Volunteer(now time.Duration, from Ref) (wait time.Duration, ok bool) {
	n, rivals, volunteers := from.n, m.degree-1, 4
	switch {
	case n == nil:
	case m.relaying:
		rivals = min(rivals, m.topology.graph.rivals(n.id, m.cfg.Self))
	case n.neighbourhood == m.neighbourhood:
		// All seem to hear all, so this can only help across a cut that nobody
		// has noticed yet. A little is enough to show it, and to bridge the time.
		if rivals == 0 || now-n.flooded < m.solicitGap()/2 {
			return 0, false
		}
		n.flooded, volunteers = now, 2
	}
	return pace.Within(m.cfg.Rand, m.unit/175), m.lottery(volunteers, rivals)
}
