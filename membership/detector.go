package membership

import (
	"time"

	"github.com/clique-mesh/clique/internal/mark"
	"github.com/clique-mesh/clique/internal/timer"
	"github.com/clique-mesh/clique/internal/wire"
)

// A detector holds this member's opinion of the others. An opinion is only a
// vote, and is withdrawn when its cause goes away.
type detector struct {
	peers   []peer
	heard   time.Duration // anybody, last
	shown   wire.Set      // heard at all
	silent  wire.Set      // for two keep-alives
	awaited wire.Set      // we act as soon as we hear them
	gone    wire.Set      // seen in a view from which there is no way to ours
	quit    wire.Set      // said BYE
	left    wire.Set      // of those, for good

	prober prober
	sought int // indirect probes for us

	suspects    wire.Set
	convicted   wire.Set
	votes       []vote // by voter
	announced   wire.FA
	announce    timer.Retry
	announcedAt time.Duration
	riding      bool
}

// newDetector is called while the last view is still the current one.
func (m *Membership) newDetector(now time.Duration, next *wire.View) detector {
	d := detector{heard: now, peers: make([]peer, len(next.Members)), votes: make([]vote, len(next.Members))}
	for i, member := range next.Members {
		// Whoever never shows this view becomes suspect, whatever else it sends.
		d.peers[i] = peer{failAfter: m.cfg.FailAfter, heard: now, proved: now, samples: [2]sample{{at: now}, {at: now}}}
		if m.view != nil && next.Together.Has(i) {
			d.peers[i].failAfter = m.detector.peers[m.view.Index(member.Incarnation)].failAfter
		}
	}
	return d
}

// cutOff reports whether a whole crowd has fallen silent, which does not happen by chance.
func (m *Membership) cutOff(now time.Duration) bool {
	return m.crowded() && now > m.detector.heard+m.cfg.FailAfter/3
}

// trusted returns the members that we neither suspect nor know to be convicted.
func (m *Membership) trusted() wire.Set {
	return m.everyone.Minus(m.detector.suspects).Minus(m.detector.convicted)
}

// doubted returns the members that may be gone, but cannot be dropped yet.
func (m *Membership) doubted() wire.Set {
	d := &m.detector
	return d.silent.Or(d.suspects).Minus(d.convicted)
}

// absent returns the members that a round would now wait for in vain.
func (m *Membership) absent() wire.Set {
	if m.version1() {
		return m.unchecked()
	}
	return m.unchecked().Or(m.doubted()).Or(m.owing().Minus(m.detector.convicted))
}

// stuck returns the members whose packets we cannot get: those that alone have
// them, and the rest. Whoever would be blamed is given its own failure time, if that is longer.
func (m *Membership) stuck(now time.Duration) (lost, elsewhere wire.Set) {
	blamed, elsewhere := m.cfg.Transport.Stuck(now - m.repairPatience(m.cfg.FailAfter))
	for i := range blamed.All() {
		if still, _ := m.cfg.Transport.Stuck(now - m.repairPatience(m.detector.peers[i].failAfter)); still.Has(i) {
			lost.Add(i)
		}
	}
	return lost, elsewhere
}

// detect brings the suspects and the verdicts up to date.
func (m *Membership) detect(now time.Duration) {
	lost, elsewhere := m.stuck(now)
	// Those who have the cut and do not give it are no use either, but they may only just have got it.
	if !lost.Empty() && m.due(now, m.offers.sourceAt+m.cfg.FailAfter) {
		lost = lost.Or(m.offers.sources)
	}
	d := &m.detector
	d.awaited = wire.Set{}
	d.suspects = m.probe(now).Or(d.gone).Or(d.quit).Or(lost).Or(m.overdue(now)).Minus(wire.Only(m.view.Self))
	if !elsewhere.Minus(d.suspects).Empty() { // the others get what we cannot, so the fault is ours
		m.cfg.Marks.Hit(mark.StepOutBehind)
		m.stepOut(now, wire.ByeBehind)
		return
	}
	d.convicted = m.verdict(now)
	m.announce(now)
}

// onHello learns of other views: that a member has moved on, or that there is a stranger to merge with.
func (m *Membership) onHello(now time.Duration, h wire.Header, f wire.Hello) {
	i := m.view.Index(f.Incarnation)
	switch {
	case i < 0:
		m.onStranger(now, h, f.Incarnation)
	case i == m.view.Self || m.detector.gone.Has(i):
	case f.Epoch > m.view.Epoch && m.promises.frozen():
		// That view may list us too. Our report will draw its INSTALL.
		m.hastenReport(max(now, m.flush.reportedAt+m.retryInterval()))
	case f.Epoch > m.view.Epoch || f.Epoch > m.installed.epochOf(i):
		// Epochs only rise, so this is no late duplicate from before our view.
		m.detector.gone.Add(i)
		m.wantedUntil = now + m.cfg.FailAfter/2
		m.wake(now)
	}
}
