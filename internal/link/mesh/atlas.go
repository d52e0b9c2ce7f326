package mesh

import (
	"time"

	"github.com/clique-mesh/clique/internal/link/pace"
)

// The atlas is the reports that we hold, and the map drawn from them.
//
// Only nodes from which a path leads to us are on the map. So a dead node needs
// no farewell: it drops off when its neighbours stop reporting it.
type atlas struct {
	own     held
	reports int // held for other nodes

	graph      graph
	digest     uint32 // of the reports on the map
	generation uint64

	drawAt, drawn        time.Duration
	publishAt, published time.Duration

	passAt    time.Duration // when to send the pending reports
	passLimit pace.Limit
	index     backoff
	indexFrom int // how far a long index has got
	refresh   backoff
	refreshed int // where on the map the next refresh starts
}

// held is one node's report in our keeping.
type held struct {
	report  *report
	useful  time.Duration // when it last arrived or was on the map of a waking mesh
	mapped  bool
	pending int // if positive: it is to be passed on, unless this many copies are heard first
}

func newAtlas(unit time.Duration) atlas {
	return atlas{
		drawAt: pace.Never, drawn: pace.LongAgo, publishAt: pace.Never, published: pace.LongAgo, passAt: pace.Never,
		passLimit: pace.Limit{Burst: 8}, index: newBackoff(unit / 28), refresh: newBackoff(unit / 7),
	}
}

// redraw notes that the map may have changed. Changes that come together share one drawing.
func (m *Mesh) redraw(now time.Duration) {
	a := &m.atlas
	a.drawAt = min(a.drawAt, max(now, a.drawn+m.spread()))
}

func (m *Mesh) tickAtlas(now time.Duration) {
	a := &m.atlas
	if now >= a.publishAt {
		m.publish(now)
	}
	if now >= a.drawAt {
		m.draw(now)
	}
}

// held returns where a node's report is kept, or nil.
func (m *Mesh) held(id uint32) *held {
	if id == m.cfg.Self {
		return &m.atlas.own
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

func (m *Mesh) draw(now time.Duration) {
	a := &m.atlas
	a.drawAt, a.drawn = pace.Never, now
	if !m.awake && a.reports == 0 && !m.needy() {
		return
	}
	a.graph.draw(m.cfg.Self, m.describe().hears, m.reportOf)
	a.generation++

	for _, n := range m.nodes {
		n.held.mapped = false
	}
	needy, digest := m.needy(), uint32(0)
	for _, id := range a.graph.ids {
		if h := m.held(id); h != nil && h.report != nil {
			h.mapped = true
			digest += hash(id, h.report.version)
			needy = needy || h.report.needy
		}
	}
	if digest != a.digest || needy != m.awake {
		a.digest = digest
		a.index.reset()
		a.refresh.reset()
	}
	m.setAwake(now, needy)
	if m.awake {
		a.refresh.arm(now, 0, m.cfg.Rand)
		if a.publishAt == pace.Never && !m.describe().saysTheSame(a.own.report) {
			a.publishAt = max(now, a.published+4*m.spread()) + pace.Within(m.cfg.Rand, m.spread())
		}
	}
}

func (m *Mesh) setAwake(now time.Duration, awake bool) {
	if awake == m.awake {
		return
	}
	if m.awake = awake; awake {
		m.cfg.Logger.Info("not all members hear each other; relaying")
		m.atlas.publishAt = now + pace.Within(m.cfg.Rand, m.spread()) // the others may have dropped our last report
	} else {
		m.cfg.Logger.Info("all members hear each other; no longer relaying")
	}
}

func (m *Mesh) publish(now time.Duration) {
	a := &m.atlas
	r := m.describe()
	if r.version = 1; a.own.report != nil {
		r.version += a.own.report.version
	}
	a.own.report, a.published, a.publishAt = r, now, pace.Never
	a.own.pending, a.passAt = maxNodes, now
	m.draw(now)
}

// expireReport drops a report that has long been of no use.
func (m *Mesh) expireReport(now time.Duration, n *node) {
	switch h := &n.held; {
	case h.report == nil:
	case h.mapped && m.awake:
		h.useful = now
	case now-h.useful > 3*m.cfg.FailAfter:
		*h = held{}
		m.atlas.reports--
		m.redraw(now)
	}
}

// Generation changes whenever Children may.
func (m *Mesh) Generation() uint64 { return m.atlas.generation }

// Children appends the nodes that rely on us for origin's packets. It is slow
// enough to be worth remembering for a Generation.
func (m *Mesh) Children(ids []uint32, origin uint32) []uint32 {
	if !m.awake {
		return ids
	}
	return m.atlas.graph.children(ids, origin, m.cfg.Self)
}

// Volunteer decides whether to pass on a flood packet, heard from a node, that
// Children does not oblige us to. If so it says how long to wait first, in
// case enough others do.
func (m *Mesh) Volunteer(now time.Duration, from Ref) (wait time.Duration, ok bool) {
	n, rivals, volunteers := from.n, m.near-1, 4
	switch {
	case n == nil:
	case m.awake:
		rivals = min(rivals, m.atlas.graph.rivals(n.id, m.cfg.Self))
	case n.circle == m.circle:
		// All seem to hear all, so this can only help across a cut that nobody
		// has noticed yet. A little is enough to show it, and to bridge the time.
		if rivals == 0 || now-n.flooded < m.callGap()/2 {
			return 0, false
		}
		n.flooded, volunteers = now, 2
	}
	return pace.Within(m.cfg.Rand, m.unit/175), m.lottery(volunteers, rivals)
}
