package membership

import (
	"time"

	"github.com/clique-mesh/clique/internal/mark"
	"github.com/clique-mesh/clique/internal/wire"
)

// A vote is one member's latest FA.
type vote struct {
	suspects wire.Set
	expires  time.Duration
}

// verdict returns the members that may be dropped from the view.
//
// It takes two accusers, and most of those whom we do not suspect. One faulty
// member can therefore never have a healthy one dropped, even when it leads. A
// member that suspects everybody else drops them alone, which drops only itself.
func (m *Membership) verdict(now time.Duration) wire.Set {
	d := &m.detector
	voters := m.everyone.Minus(d.suspects)
	if voters.Len() == 1 {
		return d.suspects
	}
	d.votes[m.view.Self] = vote{d.suspects, now + m.cfg.FailAfter}
	var accused wire.Set
	var votes [wire.MaxMembers]uint16
	for voter := range voters.All() {
		if v := &d.votes[voter]; !v.suspects.Empty() && !m.due(now, v.expires) {
			accused = accused.Or(v.suspects)
			for i := range v.suspects.All() {
				votes[i]++
			}
		}
	}
	convicted := d.quit
	for i := range accused.All() {
		if n := int(votes[i]); n >= 2 && 2*n > voters.Minus(wire.Only(i)).Len() {
			convicted.Add(i)
		}
	}
	return convicted.Minus(wire.Only(m.view.Self))
}

// announce repeats our FA while it names anybody, and a few times once it no longer does.
func (m *Membership) announce(now time.Duration) {
	d := &m.detector
	fa := wire.FA{Suspects: d.suspects.Minus(d.quit), Quit: d.quit, Left: d.left}
	if fa != d.announced {
		at := now + m.jitter(m.voteSpacing())
		switch {
		case !fa.Suspects.Minus(d.announced.Suspects).Empty():
		case !d.announced.Suspects.Minus(d.suspects).Empty():
			m.cfg.Marks.Hit(mark.SuspicionWithdrawn)
		default: // the leader has most likely heard the BYE itself
			at += 2 * m.retryInterval()
		}
		d.announce.Start(max(at, m.flapping.quietUntil), m.retryInterval(), m.cfg.FailAfter/8)
		d.announced = fa
	}
	if d.suspects.Len() == len(m.view.Members)-1 || fa == (wire.FA{}) && d.announce.Tries() >= 3 {
		d.announce.Stop() // nobody is left to tell, or nothing to say
	}
	// In a crowd no one vote matters, so it waits for a packet that goes out anyway once it has been cast
	// or the verdict is in. Among few it takes both, and a view that waits for somebody else.
	cast, decided := d.announce.Tries() > 0, !fa.Suspects.Empty() && d.suspects.Minus(d.convicted).Empty()
	d.riding = d.announce.Running() && !fa.Suspects.Empty() && (m.crowded() && (cast || decided) || cast && decided && m.blocked())
	if !d.riding && !m.cutOff(now) && m.fire(now, &d.announce) {
		d.announcedAt = now
		fa.Put(m.cfg.Out)
		m.floodIfLate(&d.announce)
	}
}

// voteSpacing lets a crowd hear the first votes before it casts the rest.
func (m *Membership) voteSpacing() time.Duration {
	if m.crowded() {
		return 500 * time.Microsecond
	}
	return 100 * time.Microsecond
}

// Ride adds what may wait for a packet that goes out anyway.
func (m *Membership) Ride(now time.Duration) {
	if d := &m.detector; d.riding && m.cfg.Out.Open() && now >= d.announcedAt+m.cfg.FailAfter/8 {
		d.announcedAt = now
		d.announced.Put(m.cfg.Out)
	}
}

func (m *Membership) onFA(now time.Duration, h wire.Header, f wire.FA) {
	suspects := f.Suspects.And(m.everyone).Minus(wire.Only(h.Sender))
	v := &m.detector.votes[h.Sender]
	if suspects != v.suspects || now >= v.expires {
		m.wake(now)
	}
	*v = vote{suspects, now + m.detector.peers[h.Sender].failAfter/2}
	m.learnQuit(now, f.Quit, f.Left)
}

func (m *Membership) onBye(now time.Duration, h wire.Header, cause wire.Bye) {
	var left wire.Set
	if cause == wire.ByeLeft {
		left.Add(h.Sender)
	} else if !m.detector.quit.Has(h.Sender) {
		m.cfg.Logger.Warn("member excluded", "name", m.view.Members[h.Sender].Name, "cause", describe(cause))
	}
	m.learnQuit(now, wire.Only(h.Sender), left)
}

// learnQuit takes a BYE as a fact, at first hand or not.
func (m *Membership) learnQuit(now time.Duration, quit, left wire.Set) {
	d := &m.detector
	quit = quit.And(m.everyone).Minus(wire.Only(m.view.Self))
	d.left = d.left.Or(left.And(quit))
	if !quit.Minus(d.quit).Empty() {
		d.quit = d.quit.Or(quit)
		m.cfg.Transport.Excuse(d.quit)
		m.wake(now)
	}
}

// leader is the first member of the view that we have no doubt about.
func (m *Membership) leader() int {
	return m.trusted().First()
}
