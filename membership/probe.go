package membership

import (
	"time"

	"github.com/clique-mesh/clique/internal/mark"
	"github.com/clique-mesh/clique/internal/wire"
)

const (
	directProbes = 3 // come first; after them, the others are asked to pass on every third
	observers    = 3 // of each member of a crowd
)

// A prober asks silent members to speak. The answer is multicast, so one member's probe stands for all.
type prober struct {
	targets wire.Set
	at      time.Duration
	tries   int
}

// indirect reports whether the others should pass the next probe on, which costs several frames.
func (p *prober) indirect() bool { return p.tries > 0 && p.tries%directProbes == 0 }

// observes reports whether it is up to us to probe a member before it is suspect. In a crowd, where
// somebody has always missed two keep-alives, that is for the leader and the next few, as in Rapid.
func (m *Membership) observes(member int) bool {
	n := len(m.view.Members)
	return !m.crowded() || (m.view.Self-member+n)%n <= observers || m.leader() == m.view.Self
}

// probe asks silent members to speak, and returns those that have not in time.
func (m *Membership) probe(now time.Duration) (dead wire.Set) {
	d, p := &m.detector, &m.detector.prober
	was := p.targets
	d.silent, p.targets = wire.Set{}, wire.Set{}
	for i := range m.everyone.Minus(d.quit).Minus(d.gone).Minus(wire.Only(m.view.Self)).All() {
		// Two keep-alives must be missing, or a lossy group would never stop probing.
		if peer := &d.peers[i]; m.due(now, peer.heard+peer.failAfter*2/3) {
			if d.silent.Add(i); m.due(now, peer.heard+peer.failAfter) {
				dead.Add(i)
			}
			if dead.Has(i) || m.observes(i) {
				p.targets.Add(i)
			}
		}
	}
	if p.targets.Empty() {
		return dead
	}
	if was.Minus(d.suspects).Empty() && !p.targets.Minus(was).Empty() && !m.cutOff(now) {
		p.tries, p.at = 0, now+m.jitter(time.Millisecond)
	}
	if m.mayPut(now, p.at) {
		if p.indirect() {
			m.cfg.Marks.Hit(mark.IndirectProbe)
		}
		wire.Probe{Members: d.silent, Indirect: p.indirect()}.Put(m.cfg.Out)
		m.awaitProbe(now, p.targets.Minus(dead))
	}
	return dead
}

func (m *Membership) awaitProbe(now time.Duration, undecided wire.Set) {
	p, interval := &m.detector.prober, m.cfg.FailAfter/4
	for i := range undecided.All() {
		interval = min(interval, m.detector.peers[i].failAfter/64)
	}
	switch {
	case m.cutOff(now): // any one answer would do
		interval = max(interval, m.cfg.FailAfter/8)
	case m.crowded(): // it takes many who miss every answer to drop a member
		interval = min(2*interval, m.cfg.FailAfter/4)
	}
	p.tries++
	p.at = now + interval + m.jitter(time.Millisecond)
	m.wake(p.at)
}

func (m *Membership) onProbe(now time.Duration, _ wire.Header, f wire.Probe) {
	d, p := &m.detector, &m.detector.prober
	if f.Indirect && f.Members.Has(m.view.Self) {
		d.sought++
	}
	if !p.targets.Empty() && p.targets.Minus(f.Members).Empty() && (f.Indirect || !p.indirect()) {
		m.awaitProbe(now, p.targets.Minus(d.suspects))
	}
}
