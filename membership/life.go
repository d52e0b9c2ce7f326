package membership

import (
	"math"
	"time"

	"github.com/clique-mesh/clique/internal/wire"
)

// A peer is the evidence that another member of the view is alive.
//
// A packet that is its sender's latest may still be old: somebody can record those
// that nobody received, and play them after the sender has died. So packets count
// only for a while after a proof, which is an ACK of a recent packet of anybody's.
// Every keep-alive and every answer to a probe has one.
type peer struct {
	failAfter time.Duration // its own, once it has said
	heard     time.Duration
	proved    time.Duration // it was certainly alive after this
	samples   [2]sample     // the newer first
	fetch     fetch
}

// A sample dates one packet of a member.
type sample struct {
	serial uint32
	at     time.Duration
}

// A fetch is a member's progress through the cut of the view that it comes from.
type fetch struct {
	serial uint32
	at     time.Duration
	next   []uint64 // by origin, the first packet that it has last asked for
}

func (m *Membership) hear(now time.Duration, member int) {
	d := &m.detector
	p := &d.peers[member]
	p.heard = max(p.heard, min(now, p.proved+2*max(p.failAfter, m.cfg.FailAfter)))
	d.heard = now
	d.shown.Add(member)
	if d.silent.Has(member) || d.awaited.Has(member) {
		m.wake(now)
	}
}

// heardSince reports whether any of the members has been heard after the given time.
func (m *Membership) heardSince(at time.Duration, members wire.Set) bool {
	for i := range members.All() {
		if m.detector.peers[i].heard > at {
			return true
		}
	}
	return false
}

func (m *Membership) prove(member int, at time.Duration) {
	p := &m.detector.peers[member]
	p.proved = max(p.proved, at)
}

// sample dates a member's packet now and then, and with it our own next one.
func (m *Membership) sample(now time.Duration, member int, serial uint32) {
	m.detector.peers[member].sample(now, serial, m.cfg.FailAfter)
	m.detector.peers[m.view.Self].sample(now, m.cfg.Out.Serial(), m.cfg.FailAfter)
}

func (p *peer) sample(now time.Duration, serial uint32, every time.Duration) {
	if now >= p.samples[0].at+every {
		p.samples = [2]sample{{serial, now}, p.samples[0]}
	}
}

func (m *Membership) onAck(now time.Duration, h wire.Header, f wire.Ack) {
	if f.Origin >= m.view.Origins() || m.view.Sender(f.Origin) == h.Sender {
		return
	}
	for _, s := range m.detector.peers[m.view.Sender(f.Origin)].samples {
		if !wire.Later(s.serial, f.Seen) {
			m.prove(h.Sender, s.at)
		}
	}
	m.hear(now, h.Sender)
}

// onKeepAlive learns how long a member wants to be waited for. All judge it by that, so they agree.
func (m *Membership) onKeepAlive(now time.Duration, h wire.Header, f wire.Hello) {
	if p := &m.detector.peers[h.Sender]; f.FailAfter != 0 && f.FailAfter != p.failAfter {
		p.failAfter = f.FailAfter
		m.wake(now)
	}
}

// onFetch takes a request for repair in a view that ours follows. It shows that a
// member is on its way here, however long the cut, as long as it gets further.
func (m *Membership) onFetch(now time.Duration, h wire.Header, f wire.RepairRequest) {
	part, first := m.installed.partOf(h.View)
	if part == nil || !part.Keep.Has(h.Sender) || f.Origin >= len(part.Cut) {
		return
	}
	member := first + part.Keep.And(wire.Everyone(h.Sender)).Len()
	p := &m.detector.peers[member]
	if member == m.view.Self || p.fetch.next != nil && !wire.Later(h.Serial, p.fetch.serial) {
		return
	}
	if p.fetch.next == nil {
		p.fetch.next = make([]uint64, len(part.Cut))
	}
	for seq := range f.Missing.Within(0, math.MaxUint64) {
		if seq > p.fetch.next[f.Origin] {
			p.fetch.next[f.Origin] = seq
			m.prove(member, now)
		}
		break
	}
	m.hear(now, member)
	p.fetch.serial, p.fetch.at, m.installed.until = h.Serial, p.heard, p.heard+2*m.cfg.FailAfter
}
