package mesh

import (
	"slices"
	"time"

	"github.com/clique-mesh/clique/internal/link/pace"
)

const (
	// calls is how many must go unanswered before silence counts as a missing
	// link. Each draws two answers, so at 30% loss five in a million links fail it.
	calls = 12

	// A link is weak once it has lost more than weakAbove for FailAfter, and
	// until it loses less than weakBelow.
	weakAbove, weakBelow = 0.6, 0.45
)

// A doubt is the question whether we can hear a node. Calls settle that we
// cannot. A sighting from after they began then shows that it is not dead.
type doubt struct {
	state       doubtState
	since, next time.Duration
	calls       int
}

type doubtState byte

const (
	doubtNone doubtState = iota
	doubtCalling
	doubtUnanswered
	doubtUnheard // alive, and out of our reach
)

func (m *Mesh) callGap() time.Duration { return m.unit / 56 }

// fresh is how recently a node must have been heard for a roll to vouch for it.
func (m *Mesh) fresh() time.Duration { return m.unit / 7 }

// Heard says that a new datagram came straight from a node, which has lately
// lost this share of them.
func (m *Mesh) Heard(now time.Duration, id uint32, r *Ref, loss float32) {
	n := m.resolve(now, id, r)
	if n == nil {
		return
	}
	n.heard, n.doubt.state = now, doubtNone
	if !n.near && m.near < maxNear {
		m.setNear(now, n, true)
	}
	if lossy := loss > weakAbove || n.weak && loss > weakBelow; lossy != n.lossy {
		n.lossy, n.lossySince = lossy, now
	}
}

// Sighted says that a node's new packet came through a relay.
func (m *Mesh) Sighted(now time.Duration, id uint32, r *Ref) {
	if n := m.resolve(now, id, r); n != nil {
		m.sight(now, n)
	}
}

func (m *Mesh) sight(now time.Duration, n *node) {
	n.sighted = now
	switch {
	case n.doubt.state == doubtUnanswered:
		m.conclude(now, n)
	case n.doubt.state != doubtNone, now-n.heard < m.cfg.FailAfter*3/7:
	case n.near || !m.awake: // awake, the map tells who is far away
		m.startCalling(now, n)
	}
}

func (m *Mesh) startCalling(now time.Duration, n *node) {
	if !n.near {
		// In a crowd, calling all whom we have not heard yet costs more than waiting for them.
		now += time.Duration(m.near) * m.unit / 700
	}
	n.doubt = doubt{state: doubtCalling, since: now, next: now + pace.Within(m.cfg.Rand, m.callGap())}
	m.sweepBy(n.doubt.next)
}

// called counts a call, ours or another's: the answer is for all to hear.
func (m *Mesh) called(now time.Duration, n *node) {
	n.doubt.calls++
	n.doubt.next = now + pace.Around(m.cfg.Rand, m.callGap())
	m.sweepBy(n.doubt.next)
}

// callIsNear reports whether n's next call is close enough to be made now.
func (m *Mesh) callIsNear(now time.Duration, n *node) bool {
	return n.doubt.state == doubtCalling && n.doubt.calls < calls && n.doubt.next-now <= m.callGap()*3/4
}

func (m *Mesh) conclude(now time.Duration, n *node) {
	if n.sighted > n.doubt.since+m.fresh()+m.callGap() {
		n.doubt.state = doubtUnheard
		m.redraw(now)
	}
}

func (m *Mesh) setNear(now time.Duration, n *node, near bool) {
	n.near = near
	if near {
		m.near++
		m.circle += hash(n.id, 0)
	} else {
		m.near--
		m.circle -= hash(n.id, 0)
		n.beats, n.differs = false, false
	}
	m.roll.reset()
	m.redraw(now)
}

// patience is how long a neighbour may be silent before it is called.
func (m *Mesh) patience(n *node) time.Duration {
	switch {
	case n.beats:
		return m.beat() * 8 / 3
	case m.awake:
		return m.cfg.FailAfter * 2 / 3
	}
	return m.cfg.FailAfter
}

func (m *Mesh) sweepBy(at time.Duration) { m.sweepAt = min(m.sweepAt, at) }

// sweep runs the timers of all nodes.
func (m *Mesh) sweep(now time.Duration) {
	m.sweepAt = pace.Never
	due := false
	for _, n := range m.nodes {
		m.review(now, n)
		due = due || n.doubt.state == doubtCalling && now >= n.doubt.next
	}
	m.calling = m.calling[:0]
	for _, n := range m.nodes {
		if due && m.callIsNear(now, n) {
			m.calling = append(m.calling, n.id)
			m.called(now, n)
		} else if n.doubt.state == doubtCalling {
			m.sweepBy(n.doubt.next)
		}
	}
	m.nodes = slices.DeleteFunc(m.nodes, func(n *node) bool { return n.gone })
	if len(m.nodes) > 0 {
		m.sweepBy(now + m.cfg.FailAfter/2)
	}
}

func (m *Mesh) review(now time.Duration, n *node) {
	if weak := n.lossy && (n.weak || now-n.lossySince >= m.cfg.FailAfter); weak != n.weak {
		n.weak = weak
		m.redraw(now)
	}
	m.expireReport(now, n)
	d := &n.doubt
	switch {
	case d.state == doubtCalling:
		if d.calls >= calls && now >= d.next {
			d.state = doubtUnanswered
			if n.near {
				m.setNear(now, n, false)
			}
			m.conclude(now, n)
		}
	case d.state == doubtUnanswered && now-d.next > 2*m.cfg.FailAfter:
		d.state = doubtNone
	case d.state == doubtUnheard && now-n.sighted > m.cfg.FailAfter:
		d.state = doubtNone
		m.redraw(now)
	case n.near:
		if at := n.heard + m.patience(n); now >= at {
			m.startCalling(now, n)
		} else {
			m.sweepBy(max(at, now+m.callGap())) // no finer, or a large circle would never rest
		}
	case d.state == doubtNone && n.held.report == nil && now-max(n.heard, n.sighted) > m.cfg.FailAfter:
		n.gone = true
		delete(m.byID, n.id)
	}
}

// needy reports whether we have cause to keep the mesh awake.
func (m *Mesh) needy() bool {
	weak := 0
	for _, n := range m.nodes {
		if n.doubt.state == doubtUnheard {
			return true
		}
		if n.weak && n.near {
			weak++
		}
	}
	// If every link is weak the fault is ours, and no relay would do better.
	return weak > 0 && weak < m.near || m.awake && len(m.atlas.graph.ids) > m.near+1
}
