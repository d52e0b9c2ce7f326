package sim

import (
	"encoding/binary"
	"fmt"
	"slices"
	"time"

	"github.com/clique-mesh/clique/internal/stack"
	"github.com/clique-mesh/clique/internal/wire"
)

// The swarm's check of Progress: while faults strike others, the steady members get each other's lines in time.

const lineStream = 1

// drawSettings gives members settings of their own, or lets some speak only version 1.
// Those do not announce their failure time, so the two do not mix.
func (p *plan) drawSettings() {
	switch {
	case p.chance(0.15):
		for _, h := range p.hosts {
			h.FailAfter = pick(p.World, 0, 0, 2500*ms, 6*time.Second, 12*time.Second)
			h.StallAfter = pick(p.World, 0, 2*time.Second, 10*time.Second)
			p.Logf("%s fails after %v", h.Name, h.FailAfter)
		}
	case p.chance(0.2):
		p.mixed, p.faults = true, append(p.faults, loseReport) // only in version 1 do others pass reports on
		for _, h := range p.hosts {
			if p.chance(0.4) {
				h.Version = wire.Version1
				p.Logf("%s speaks version 1", h.Name)
			}
		}
	}
}

// longestFailAfter is the failure time that the liveness budget counts in.
func (p *plan) longestFailAfter() time.Duration {
	longest := p.FailAfter
	for _, h := range p.hosts {
		longest = max(longest, h.FailAfter)
	}
	return longest
}

// watchProgress has some of the steady members say lines until the calm, and times them.
// It first takes away what the guarantee excepts: full windows, and a faulty member that gives out turns.
func (p *plan) watchProgress(steady []*Member) {
	if p.mixed || len(steady) < 2 || p.Budget != stack.Budget || p.Net.UnicastRate != 0 {
		return
	}
	p.steady, p.sizes = steady, pick(p.World, []int{20}, []int{100, 100, 1000})
	if !slices.Contains(steady, steady[0].View().Members[0]) {
		p.total = 0
	}
	p.Logf("%v must hear each other in time", Names(steady))
	for _, m := range steady[:min(len(steady), 3)] {
		var say func()
		say = func() {
			m.Post(binary.BigEndian.AppendUint64(nil, uint64(p.Now())), Options{Stream: lineStream})
			p.later(p.Upto(time.Second), say)
		}
		p.later(p.Upto(time.Second), say)
	}
}

func (p *plan) timeLine(at *Member, msg Message) {
	if msg.Stream != lineStream || !slices.Contains(p.steady, at) || p.late != nil {
		return
	}
	// A merge can put a faulty member first, and then lines wait behind the messages that it should give turns.
	if p.total > 0 && p.faulty(at.View().Members[0]) {
		return
	}
	bound := p.longestFailAfter()/2 + time.Duration(len(p.World.hosts))*20*ms
	if took := p.Now() - time.Duration(binary.BigEndian.Uint64(msg.Data)); took > bound {
		p.late = fmt.Errorf("Progress: %s got %s#%d after %v, at %v", at.Name, msg.From.Name, msg.N, took, p.Now())
	}
}

// faulty reports whether faults strike a member's host.
func (p *plan) faulty(m *Member) bool {
	return p.culprit != nil && m.Host == p.culprit.Host || slices.ContainsFunc(p.wanderers, func(w *Member) bool { return m.Host == w.Host })
}

// hiccup cuts members off, one at a time, just as they send a frame of a round. It is over so
// soon that all still hear each other within the failure time, so nobody may be dropped.
func hiccup(p *plan) {
	kind := pick(p.World, wire.KindPropose, wire.KindReport, wire.KindInstall)
	p.Net.Watch = func(d *Datagram) {
		if !d.Has(kind) || p.Now() < p.hiccupAt || len(d.From.View().Members) < len(p.hosts) {
			return
		}
		p.Logf("%s has a hiccup at its %v", d.From.Name, kind)
		p.Net.Watch, p.hiccupAt = nil, p.Now()+p.FailAfter
		for _, m := range p.Running() {
			if p.chance(0.7) {
				p.Cut(d.From, m)
			}
		}
		p.After(0, func() { p.Split(d.From) })
		p.After(p.Upto(p.FailAfter/5), p.Heal)
	}
	guest := p.start(p.Host(hostName(len(p.World.hosts))))
	p.later(time.Second, guest.Leave)
	for range 6 {
		p.later(p.Upto(1200*ms), p.talk)
	}
}

// crashLoop restarts a member again and again.
func crashLoop(p *plan) {
	h, at := p.victim().Host, time.Duration(0)
	up, down := 200*ms+p.Upto(2*time.Second), pick(p.World, 0, 100*ms, p.Upto(p.FailAfter))
	for range 6 {
		p.later(at, func() { h.member.Crash() })
		p.later(at+down, func() { p.start(h) })
		at += up + down
	}
}

// roam takes a member out of range and back, a few times.
func roam(p *plan) {
	h, at := p.victim().Host, time.Duration(0)
	for i := range 6 {
		p.later(at, func() {
			p.Logf("%s is away: %v", h.Name, i%2 == 0)
			h.InLoss, h.OutLoss = float64(1-i%2), float64(1-i%2)
		})
		at += p.length()
	}
}
