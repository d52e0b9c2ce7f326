package sim

import (
	"time"

	"github.com/clique-mesh/clique/internal/wire"
)

var (
	plainFaults = []func(*plan){crash, restart, leave, pause, stall, split, cutOneWay, deafen, mute, flap, blackHole, loseKind, crashLoop, roam}
	allFaults   = append([]func(*plan){ambush, ambush, ambush, overtake, withhold, vanish, loseReport, interrupt}, plainFaults...)

	// These take a member away altogether, so several members may suffer them at no cost to the rest.
	absences = []func(*plan){roam, roam, roam, crashLoop, restart, leave, pause}

	viewChangeKinds = []wire.Kind{
		wire.KindFA, wire.KindPropose, wire.KindReport, wire.KindInstall, wire.KindBye,
		wire.KindAJ0, wire.KindAJ1, wire.KindAJ2, wire.KindJoin,
	}
)

// victim returns the member that a fault should strike. It may have stopped.
func (p *plan) victim() *Member {
	switch {
	case p.culprit != nil:
		return p.culprit.Host.member
	case p.wanderers != nil:
		return pick(p.World, p.wanderers...).Host.member
	case len(p.Members) == 0:
		p.start(p.hosts[0])
	}
	return pick(p.World, p.Members...).Host.member
}

// length is how long a fault lasts. The interesting ones end just as others notice them.
func (p *plan) length() time.Duration {
	return pick(p.World, p.Upto(p.FailAfter/4), p.FailAfter*2/3+p.Upto(p.FailAfter/2), p.Upto(3*p.FailAfter))
}

func (p *plan) later(d time.Duration, f func()) {
	p.After(d, func() {
		if !p.calm {
			f()
		}
	})
}

// crash may come just after a message that only some have heard.
func crash(p *plan) {
	m := p.victim()
	if p.chance(0.5) {
		m.Crash()
		return
	}
	lucky := pick(p.World, p.Members...)
	p.Net.Drop = func(d *Datagram, to *Member) bool { return d.Has(wire.KindData) && to != lucky }
	m.Send(1000, Options{})
	p.later(p.Net.Delay, m.Leave)
	p.later(2*p.Net.Delay+p.Net.Jitter, pick(p.World, m.Crash, m.Abandon))
	p.After(8*p.Net.Delay+4*p.Net.Jitter+20*ms, func() { p.Net.Drop = nil })
}

func restart(p *plan) { p.start(p.victim().Host) }

func leave(p *plan) {
	m := p.victim()
	p.talk()
	m.Leave()
	if p.chance(0.5) {
		p.later(p.length(), func() { p.start(m.Host) })
	}
}

func pause(p *plan) { p.victim().Pause(p.length()) }

func stall(p *plan) {
	m := p.victim()
	if p.chance(0.3) {
		m.ReadEvery(20 * ms)
	} else {
		m.StopReading()
	}
	if p.Budget <= 32 { // enough to use up the credit
		pick(p.World, p.Members...).Send(p.Budget*1200, Options{})
		p.later(p.FailAfter/4, p.talk)
	}
	p.later(p.length()+p.StallAfter, func() { m.ReadEvery(0) })
}

func split(p *plan) {
	side := []*Member{p.victim()}
	for range p.Rand.IntN(len(p.hosts)) {
		side = append(side, p.victim())
	}
	p.Split(side...)
	p.later(p.length(), p.Heal)
}

func cutOneWay(p *plan) {
	from, to := p.victim(), pick(p.World, p.Members...)
	if p.chance(0.5) {
		from, to = to, from
	}
	p.Logf("%s no longer hears %s", to.Name, from.Name)
	p.Cut(from, to)
	p.later(2*p.length(), p.Heal)
}

func deafen(p *plan) {
	h := p.victim().Host
	h.InLoss = pick(p.World, 0.85, 0.97, 1)
	p.Logf("%s loses %v of its input", h.Name, h.InLoss)
	p.later(2*p.length(), func() { h.InLoss = 0 })
}

func mute(p *plan) {
	h := p.victim().Host
	h.OutLoss = pick(p.World, 0.85, 0.97, 1)
	p.Logf("%s loses %v of its output", h.Name, h.OutLoss)
	p.later(2*p.length(), func() { h.OutLoss = 0 })
}

func flap(p *plan) {
	h, at := p.victim().Host, time.Duration(0)
	p.Logf("%s flaps", h.Name)
	for range 6 {
		in, out := pick(p.World, 0.0, 1), pick(p.World, 0.0, 1)
		p.later(at, func() { h.InLoss, h.OutLoss = in, out })
		at += p.length() / 2
	}
}

// blackHole loses a member's large datagrams, in or out, as a link with too small an MTU does.
func blackHole(p *plan) {
	m, in := p.victim(), p.chance(0.5)
	p.Logf("%s loses large datagrams (inbound: %v)", m.Name, in)
	p.Net.Drop = func(d *Datagram, to *Member) bool {
		return len(d.Data) > 600 && (in && to == m || !in && d.From == m)
	}
	pick(p.World, p.Members...).Send(2000, Options{})
	if in { // long enough for the member to give up on what it cannot get
		p.stormUntil = max(p.stormUntil, p.Now()+p.FailAfter*5/2)
	}
}

// loseKind loses one kind of frame from a member, or to it, for everybody or for some.
func loseKind(p *plan) {
	m, kind, in, spared := p.victim(), pick(p.World, viewChangeKinds...), p.chance(0.5), pick(p.World, p.Members...)
	p.Logf("%s loses every %v (inbound: %v), but for %s", m.Name, kind, in, spared.Name)
	p.Net.Drop = func(d *Datagram, to *Member) bool {
		return d.Has(kind) && (in && to == m || !in && d.From == m && to != spared)
	}
	p.provokeViewChange()
	p.later(2*p.length(), func() { p.Net.Drop = nil })
}

// ambush strikes a member at the moment that it sends a frame of a view change,
// and lets only some hear that frame.
func ambush(p *plan) {
	kind := pick(p.World, viewChangeKinds...)
	p.Net.Watch = func(d *Datagram) {
		if !d.Has(kind) || p.culprit != nil && d.From.Host != p.culprit.Host || p.chance(0.3) {
			return
		}
		p.Logf("ambush on the %v of %s", kind, d.From.Name)
		p.Net.Watch = nil
		for _, m := range p.Running() {
			if p.chance(0.5) {
				p.Cut(d.From, m)
			}
		}
		p.later(p.length(), p.Heal)
		switch p.Rand.IntN(4) {
		case 0:
			p.After(0, d.From.Crash)
		case 1:
			p.After(0, func() { d.From.Pause(p.length()) })
		case 2:
			p.After(0, func() { p.Split(d.From) })
		}
	}
	p.provokeViewChange()
}

// overtake has a leader start a new ballot after some have installed the last:
// it misses the INSTALL of a merge, and meanwhile one of its view says BYE.
func overtake(p *plan) {
	if p.hops > 1 || p.culprit != nil {
		ambush(p)
		return
	}
	var newcomers []*Member
	for range 3 {
		newcomers = append(newcomers, p.start(p.Host(hostName(len(p.World.hosts)))))
	}
	p.Split(newcomers...)
	p.later(time.Second, p.Heal)
	p.Net.Watch = func(d *Datagram) {
		members := d.From.View().Members
		if !d.Has(wire.KindJoin) || len(members) < 3 {
			return
		}
		leader, quitter := d.From, members[len(members)-1]
		p.Logf("%s and %s miss the INSTALL, and the latter gives up", leader.Name, quitter.Name)
		p.Net.Watch = nil
		p.Net.Drop = func(d *Datagram, to *Member) bool { return d.Has(wire.KindInstall) && (to == leader || to == quitter) }
		p.later(p.Upto(200*ms), quitter.Abandon)
		p.later(300*ms, func() { p.Net.Drop = nil })
	}
}

// withhold keeps a leader's INSTALL from everybody and crashes the leader. One
// member gets that INSTALL after all, just as it has reported to the next ballot.
func withhold(p *plan) {
	var held *Datagram
	p.Net.Watch = func(d *Datagram) {
		switch {
		case held == nil && d.Has(wire.KindInstall) && (p.culprit == nil || d.From.Host == p.culprit.Host):
			p.Logf("the INSTALL of %s is withheld", d.From.Name)
			held, p.stormUntil = d, p.Now()+p.FailAfter*5/4
			p.Net.Drop = func(d *Datagram, _ *Member) bool { return d.From == held.From }
			p.After(0, d.From.Crash)
		case held != nil && d.Has(wire.KindPropose) && p.Now() > held.At+p.FailAfter*9/10:
			leader := d.From
			p.Net.Watch = func(d *Datagram) {
				if d.Has(wire.KindReport) && d.From != leader && d.From.Frames(wire.KindFA) > 0 && p.chance(0.5) {
					p.Net.Watch = nil
					p.After(0, func() { d.From.receive(held) })
				}
			}
		}
	}
	p.provokeViewChange()
}

// interrupt changes the view again and again while large messages are half sent.
func interrupt(p *plan) {
	p.provokeViewChange()
	for range 2 {
		opt := Options{Total: p.chance(p.total / 2), Bulk: p.chance(p.bulk)}
		if p.steady != nil { // their lines must not wait behind it
			opt = Options{Bulk: true}
		}
		if p.chance(p.direct) {
			opt.To = p.victim()
		}
		pick(p.World, p.Members...).Send(min(p.Budget, 100)*pick(p.World, 1500, 4000), opt)
	}
	p.later(p.Upto(300*ms), p.provokeViewChange)
}

// loseReport keeps a member's reports from the leader, though the others hear them.
func loseReport(p *plan) {
	m := p.victim()
	p.Logf("the leader misses the reports of %s", m.Name)
	p.Net.Drop = func(d *Datagram, to *Member) bool {
		return d.From == m && d.Has(wire.KindReport) && to.Stack.View().Self == 0
	}
	p.later(p.length(), func() { p.Net.Drop = nil })
	p.provokeViewChange()
}

// vanish has a member report a packet that nobody else holds, and then fall silent.
func vanish(p *plan) {
	m := p.victim()
	p.Net.Drop = func(d *Datagram, _ *Member) bool { return d.From == m && len(d.Data) > 900 }
	p.Net.Watch = func(d *Datagram) {
		if d.From == m && d.Has(wire.KindReport) {
			p.Net.Watch = nil
			p.After(0, func() { p.Split(m) })
			p.later(p.length(), p.Heal)
		}
	}
	m.Send(1000, Options{})
	p.provokeViewChange()
}

// provokeViewChange has a newcomer arrive amid traffic, and perhaps leave again.
func (p *plan) provokeViewChange() {
	for range 4 {
		p.later(100*ms+p.Upto(100*ms), p.talk)
	}
	if p.hops > 1 {
		restart(p)
		return
	}
	m := p.start(p.Host(hostName(len(p.World.hosts))))
	if p.culprit == nil && p.chance(0.5) {
		p.later(p.length(), m.Leave)
	}
}

// blockUnicast is a firewall that lets in only multicast.
func blockUnicast(p *plan) {
	h := p.victim().Host
	p.Logf("%s blocks unicast", h.Name)
	p.Net.Drop = func(d *Datagram, to *Member) bool { return d.Path.Segment == 0 && to.Host == h }
	p.later(p.length(), func() { p.Net.Drop = nil })
}

func changeUnicastRate(p *plan) {
	was := p.Net.UnicastRate
	p.Net.UnicastRate = p.Net.Rate * pick(p.World, 1, 2, 20)
	p.Logf("unicast goes at %d bit/s", p.Net.UnicastRate)
	p.After(p.length(), func() { p.Net.UnicastRate = max(was, p.Net.UnicastRate) })
}
