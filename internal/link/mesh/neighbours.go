package mesh

import (
	"slices"
	"time"

	"github.com/clique-mesh/clique/internal/link/pace"
)

const (
	// solicitations is how many must go unanswered before silence counts as a missing
	// link. Each draws two answers, so at 30% loss five in a million links fail it.
	solicitations = 12
	// confirmations is how many of those must follow word of the node. It may have
	// been away for the others, and just have come back.
	confirmations = 5

	// A link is weak once it has lost more than weakAbove for FailAfter, and
	// until it loses less than weakBelow.
	weakAbove, weakBelow = 0.6, 0.45
)

// A check finds out whether we can hear a node, as IPv6's neighbour unreachability
// detection does. Unanswered solicitations settle that we cannot. Word of the
// node from among them shows that it is not dead.
type check struct {
	state         checkState
	since, next   time.Duration
	solicitations int
	alive         bool
}

type checkState byte

const (
	checkNone checkState = iota
	checkSoliciting
	checkUnanswered
	checkOutOfReach // alive, and out of our reach
)

func (m *Mesh) solicitGap() time.Duration { return m.unit / 56 }

// fresh is how recently a node must have been heard for a neighbour list to vouch for it.
func (m *Mesh) fresh() time.Duration { return m.unit / 7 }

// Heard says that a new datagram came straight from a node, which has lately
// lost this share of them.
func (m *Mesh) Heard(now time.Duration, id uint32, r *Ref, loss float32) {
	n := m.resolve(now, id, r)
	if n == nil {
		return
	}
	if m.outOfRange(now) {
		m.settledAt = now + m.unit/3
	}
	m.heard, m.crowded, n.heard, n.check.state = now, m.degree > 3, now, checkNone
	if !n.neighbour && m.degree < maxNeighbours {
		m.setNeighbour(now, n, true)
	}
	if lossy := loss > weakAbove || n.weak && loss > weakBelow; lossy != n.lossy {
		n.lossy, n.lossySince = lossy, now
	}
}

// outOfRange reports whether a whole crowd has fallen silent, which does not happen by chance.
// That says nothing of any one link, and asking each node would only cost airtime.
func (m *Mesh) outOfRange(now time.Duration) bool {
	return m.crowded && now-m.heard > m.cfg.FailAfter/2
}

// HeardOf says that a node's new packet came through a relay.
func (m *Mesh) HeardOf(now time.Duration, id uint32, r *Ref) {
	if n := m.resolve(now, id, r); n != nil {
		m.hearOf(now, n)
	}
}

func (m *Mesh) hearOf(now time.Duration, n *node) {
	n.heardOf = now
	switch c := &n.check; {
	case c.state == checkUnanswered, c.state == checkSoliciting && !c.alive && now > c.since+m.fresh()+m.solicitGap():
		c.state, c.alive, c.solicitations = checkSoliciting, true, min(c.solicitations, solicitations-confirmations)
		c.next = max(c.next, now+pace.Within(m.cfg.Rand, m.solicitGap()))
		m.sweepBy(c.next)
	case c.state != checkNone, now-n.heard < m.cfg.FailAfter*3/7:
	case n.neighbour || !m.relaying: // otherwise the topology tells who is far away
		m.startSoliciting(now, n)
	}
}

func (m *Mesh) startSoliciting(now time.Duration, n *node) {
	if !n.neighbour {
		// In a crowd, soliciting all whom we have not heard yet costs more than waiting for them.
		now += time.Duration(m.degree) * m.unit / 700
	}
	now = max(now, m.settledAt)
	n.check = check{state: checkSoliciting, since: now, next: now + pace.Within(m.cfg.Rand, m.solicitGap())}
	m.sweepBy(n.check.next)
}

// solicited counts a solicitation, ours or another's: the answer is for all to hear.
func (m *Mesh) solicited(now time.Duration, n *node) {
	worth := m.solicitationWorth(n)
	n.check.solicitations += worth
	n.check.next = now + pace.Around(m.cfg.Rand, time.Duration(worth)*m.solicitGap())
	m.sweepBy(n.check.next)
}

// solicitationWorth is how many one counts for. Where a mistake is unlikely or harmless, fewer will do.
func (m *Mesh) solicitationWorth(n *node) int {
	if !m.crowded || m.relaying || n.check.alive {
		return 1
	}
	return 3 // no relaying starts before word of the node, and the confirmations
}

// solicitationIsNear reports whether n's next solicitation is close enough to be made now.
func (m *Mesh) solicitationIsNear(now time.Duration, n *node) bool {
	return n.check.state == checkSoliciting && n.check.solicitations < solicitations &&
		n.check.next-now <= time.Duration(m.solicitationWorth(n))*m.solicitGap()*3/4
}

func (m *Mesh) setNeighbour(now time.Duration, n *node, is bool) {
	n.neighbour = is
	if is {
		m.degree++
		m.neighbourhood += hash(n.id, 0)
	} else {
		m.degree--
		m.neighbourhood -= hash(n.id, 0)
		n.keepalive, n.differs = false, false
	}
	m.list.reset()
	m.invalidate(now)
}

// patience is how long a neighbour may be silent before it is solicited.
func (m *Mesh) patience(n *node) time.Duration {
	switch {
	case n.keepalive:
		return m.keepaliveGap() * 8 / 3
	case m.relaying:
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
		due = due || n.check.state == checkSoliciting && now >= n.check.next
	}
	m.soliciting = m.soliciting[:0]
	for _, n := range m.nodes {
		if due && m.solicitationIsNear(now, n) {
			m.soliciting = append(m.soliciting, n.id)
			m.solicited(now, n)
		} else if n.check.state == checkSoliciting {
			m.sweepBy(n.check.next)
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
		m.invalidate(now)
	}
	m.expireReport(now, n)
	c := &n.check
	switch {
	case m.outOfRange(now) && (c.state != checkNone || n.neighbour && now >= n.heard+m.cfg.FailAfter):
		if c.state = checkNone; n.neighbour {
			m.setNeighbour(now, n, false)
		}
		m.invalidate(now)
	case c.state == checkSoliciting:
		if c.solicitations >= solicitations && now >= c.next {
			c.state = checkUnanswered
			if n.neighbour {
				m.setNeighbour(now, n, false)
			}
			if c.alive {
				c.state = checkOutOfReach
				m.invalidate(now)
			}
		}
	case c.state == checkUnanswered && now-c.next > 2*m.cfg.FailAfter:
		c.state = checkNone
	case c.state == checkOutOfReach && now-n.heardOf > m.cfg.FailAfter:
		c.state = checkNone
		m.invalidate(now)
	case n.neighbour:
		if at := n.heard + m.patience(n); now >= at {
			m.startSoliciting(now, n)
		} else {
			m.sweepBy(max(at, now+m.solicitGap())) // no finer, or a large neighbourhood would never rest
		}
	case c.state == checkNone && n.held.report == nil && now-max(n.heard, n.heardOf) > m.cfg.FailAfter:
		n.gone = true
		delete(m.byID, n.id)
	}
}

// needsRelay reports whether we have cause to keep relaying on.
func (m *Mesh) needsRelay() bool {
	weak := 0
	for _, n := range m.nodes {
		if n.check.state == checkOutOfReach {
			return true
		}
		if n.weak && n.neighbour {
			weak++
		}
	}
	// If every link is weak the fault is ours, and no relay would do better.
	return weak > 0 && weak < m.degree || m.relaying && slices.ContainsFunc(m.topology.graph.ids, m.far)
}

// far reports whether a node of the topology is beyond our hearing. One that has walked
// away stays in the reports for a while, but there has been no word of it since we heard it.
func (m *Mesh) far(id uint32) bool {
	n := m.byID[id]
	return id != m.cfg.Self && (n == nil || !n.neighbour && n.heardOf > n.heard+2*m.fresh())
}
