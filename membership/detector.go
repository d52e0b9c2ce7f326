package membership

import (
	"time"

	"github.com/clique-mesh/clique/internal/mark"
	"github.com/clique-mesh/clique/internal/timer"
	"github.com/clique-mesh/clique/internal/wire"
)

const directProbes = 3 // before the others are asked to pass probes on

// A detector holds this member's opinion of the others. An opinion is only a
// vote, and is withdrawn when its cause goes away.
type detector struct {
	heard   []time.Duration
	shown   wire.Set // heard at all
	silent  wire.Set // being probed
	awaited wire.Set // in a roll call
	gone    wire.Set // seen in a view from which there is no way to ours
	quit    wire.Set // said BYE
	left    wire.Set // of those, for good

	probeAt time.Duration
	probes  int
	sought  int // indirect probes for us

	suspects  wire.Set
	convicted wire.Set
	votes     []vote // by voter
	announced wire.FA
	announce  timer.Retry
}

func newDetector(now time.Duration, members int) detector {
	d := detector{heard: make([]time.Duration, members), votes: make([]vote, members)}
	for i := range d.heard {
		d.heard[i] = now // so whoever never shows this view becomes suspect, whatever else it sends
	}
	return d
}

func (m *Membership) hear(now time.Duration, member int) {
	d := &m.detector
	d.heard[member] = now
	d.shown.Add(member)
	if d.silent.Has(member) || d.awaited.Has(member) {
		m.wake(now)
	}
}

// detect brings the suspects and the verdicts up to date.
func (m *Membership) detect(now time.Duration) {
	lost, elsewhere := m.cfg.Transport.Stuck(now - 2*m.cfg.FailAfter)
	// Those who have the cut and do not give it are no use either, but they may only just have got it.
	if !lost.Empty() && m.due(now, m.flush.sourceAt+m.cfg.FailAfter) {
		lost = lost.Or(m.flush.sources)
	}
	d := &m.detector
	d.suspects = m.probe(now).Or(d.gone).Or(d.quit).Or(lost).Or(m.overdue(now)).Minus(wire.Only(m.view.Self))
	if !elsewhere.Minus(d.suspects).Empty() { // the others get what we cannot, so the fault is ours
		m.cfg.Marks.Hit(mark.StepOutBehind)
		m.stepOut(now, wire.ByeBehind)
		return
	}
	d.convicted = m.verdict(now)
	m.announce(now)
}

// probe asks silent members to speak, and returns those that have not in time.
func (m *Membership) probe(now time.Duration) (dead wire.Set) {
	d := &m.detector
	was := d.silent
	d.silent = wire.Set{}
	for i := range m.everyone.Minus(d.quit).Minus(d.gone).Minus(wire.Only(m.view.Self)).All() {
		// Two keep-alives must be missing, or a lossy group would never stop probing.
		if m.due(now, d.heard[i]+m.cfg.FailAfter*2/3) {
			d.silent.Add(i)
			if m.due(now, d.heard[i]+m.cfg.FailAfter) {
				dead.Add(i)
			}
		}
	}
	if d.silent.Empty() {
		return dead
	}
	if !d.silent.Minus(was).Empty() {
		d.probes, d.probeAt = 0, now+m.jitter(time.Millisecond)
	}
	if m.due(now, d.probeAt) {
		if d.probes == directProbes {
			m.cfg.Marks.Hit(mark.IndirectProbe)
		}
		wire.Probe{Members: d.silent, Indirect: d.probes >= directProbes}.Put(m.cfg.Out)
		m.awaitProbe(now, dead == d.silent)
	}
	return dead
}

func (m *Membership) awaitProbe(now time.Duration, hopeless bool) {
	interval := m.cfg.FailAfter / 64
	if hopeless {
		interval = m.cfg.FailAfter / 4
	}
	m.detector.probes++
	m.detector.probeAt = now + interval + m.jitter(time.Millisecond)
	m.wake(m.detector.probeAt)
}

// onProbe lets another member's probe stand for ours, since the answer is multicast.
func (m *Membership) onProbe(now time.Duration, _ wire.Header, f wire.Probe) {
	d := &m.detector
	if f.Indirect && f.Members.Has(m.view.Self) {
		d.sought++
	}
	if !d.silent.Empty() && d.silent.Minus(f.Members).Empty() && (f.Indirect || d.probes < directProbes) {
		m.awaitProbe(now, d.silent.Minus(d.suspects).Empty())
	}
}

// onHello learns of other views: that a member has moved on, or that there is a stranger to merge with.
func (m *Membership) onHello(now time.Duration, h wire.Header, f wire.Hello) {
	i := m.view.Index(f.Incarnation)
	switch {
	case i < 0:
		m.onStranger(now, h, f.Incarnation)
	case i == m.view.Self || m.detector.gone.Has(i):
	case f.Epoch > m.view.Epoch && m.flush.frozen():
		// That view may list us too. Our report will draw its INSTALL.
		m.flush.report.Hasten(max(now, m.flush.reportedAt+m.retryInterval()))
		m.wake(now)
	case f.Epoch > m.view.Epoch || f.Epoch > m.installed.epochOf(i):
		// Epochs only rise, so this is no late duplicate from before our view.
		m.detector.gone.Add(i)
		m.wantedUntil = now + m.cfg.FailAfter/2
		m.wake(now)
	}
}
