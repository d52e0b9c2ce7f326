package membership

import (
	"time"

	"github.com/clique-mesh/clique/internal/mark"
	"github.com/clique-mesh/clique/internal/timer"
	"github.com/clique-mesh/clique/internal/wire"
)

const (
	directProbes = 3 // for each that the others are asked to pass on
	crowd        = 8 // in a larger view, members may rely on each other's frames
)

// A detector holds this member's opinion of the others. An opinion is only a
// vote, and is withdrawn when its cause goes away.
type detector struct {
	peers   []peer
	heard   time.Duration // anybody, last
	shown   wire.Set      // heard at all
	silent  wire.Set      // being probed
	awaited wire.Set      // in a presence check
	gone    wire.Set      // seen in a view from which there is no way to ours
	quit    wire.Set      // said BYE
	left    wire.Set      // of those, for good

	probeAt time.Duration
	probes  int
	sought  int // indirect probes for us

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
	return len(m.view.Members) > crowd && now > m.detector.heard+m.cfg.FailAfter/3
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

// detect brings the suspects and the verdicts up to date.
func (m *Membership) detect(now time.Duration) {
	lost, elsewhere := m.cfg.Transport.Stuck(now - 2*m.cfg.FailAfter)
	// Those who have the cut and do not give it are no use either, but they may only just have got it.
	if !lost.Empty() && m.due(now, m.offers.sourceAt+m.cfg.FailAfter) {
		lost = lost.Or(m.offers.sources)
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
		if p := &d.peers[i]; m.due(now, p.heard+p.failAfter*2/3) {
			d.silent.Add(i)
			if m.due(now, p.heard+p.failAfter) {
				dead.Add(i)
			}
		}
	}
	if d.silent.Empty() {
		return dead
	}
	if was.Minus(d.suspects).Empty() && !d.silent.Minus(was).Empty() {
		d.probes, d.probeAt = 0, now+m.jitter(time.Millisecond)
	}
	if m.due(now, d.probeAt) {
		if d.probes == directProbes {
			m.cfg.Marks.Hit(mark.IndirectProbe)
		}
		wire.Probe{Members: d.silent, Indirect: d.indirect()}.Put(m.cfg.Out)
		m.awaitProbe(now, d.silent.Minus(dead))
	}
	return dead
}

// indirect reports whether the others should pass the next probe on, which costs several frames.
func (d *detector) indirect() bool { return d.probes > 0 && d.probes%directProbes == 0 }

func (m *Membership) awaitProbe(now time.Duration, undecided wire.Set) {
	interval := m.cfg.FailAfter / 4
	for i := range undecided.All() {
		interval = min(interval, m.detector.peers[i].failAfter/64)
	}
	switch {
	case m.cutOff(now): // any one answer would do
		interval = max(interval, m.cfg.FailAfter/8)
	case len(m.view.Members) > crowd: // it takes many who miss every answer to drop a member
		interval = min(2*interval, m.cfg.FailAfter/4)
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
	if !d.silent.Empty() && d.silent.Minus(f.Members).Empty() && (f.Indirect || !d.indirect()) {
		m.awaitProbe(now, d.silent.Minus(d.suspects))
	}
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
