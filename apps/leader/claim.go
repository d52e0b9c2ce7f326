package leader

import (
	"maps"
	"slices"
	"time"

	"github.com/clique-mesh/clique/apps/internal/pump"
)

// This file is the part of the candidate and the leader.

// promiseSpan lets the promises to a dead leader run out before the view removes it.
func promiseSpan(failAfter time.Duration) time.Duration { return failAfter * 3 / 4 }

// leaseSpan is shorter than a promise, by what clocks may differ in rate.
func (m *machine) leaseSpan() time.Duration { return m.span * 9 / 10 }

// interval lies between two renewals, and between the turns of two voters to stand.
func (m *machine) interval() time.Duration { return m.span / 5 }

// A lease is the right to lead, until a time on the holder's clock. The zero lease is none.
type lease struct {
	token uint64
	until time.Duration
}

// A claim is this member's to one term. The zero claim is none.
type claim struct {
	term    uint64
	grants  map[string]time.Duration // the latest stamp, by voter's name, so that none counts twice
	refused bool
	lease   lease
	renewAt time.Duration
}

func (c *claim) won() bool { return c.lease.token != 0 }

func (m *machine) stance(now time.Duration) stance {
	switch {
	case m.claim.won():
		return elected
	case m.claim.term > 0:
		return candidate
	case m.stands && !m.inOffice && now >= m.restUntil:
		return willing
	}
	return unwilling
}

// count takes a voter's answer to our claim.
func (m *machine) count(from *peer, msg message) {
	switch c := &m.claim; {
	case c.term == 0 || msg.term != c.term || !m.roster.counts(from):
	case msg.kind == refusal:
		c.refused, m.lastTerm = true, max(m.lastTerm, msg.voted)
	case msg.stamp <= m.roster.self.last.stamp:
		c.grants[from.Name] = max(c.grants[from.Name], msg.stamp)
	}
}

// campaign decides whether to make a claim, or to keep one.
func (m *machine) campaign(now time.Duration) {
	c, leader := &m.claim, m.roster.leader(now)
	quorate := m.roster.present() >= m.Voters.Majority()
	if c.won() {
		if now >= c.lease.until || !quorate || leader != nil && leader.last.term > c.term {
			m.log.Warn("no longer the leader: the majority is lost", "token", c.term)
			m.resign(now)
		}
		return
	}
	waiting, standing := m.roster.ahead(now)
	if !quorate || leader != nil || standing || m.stance(now) == unwilling {
		m.claim, m.vacant, m.turnAt = claim{}, false, 0
		return
	}
	if !m.vacant {
		m.vacant, m.vacantSince = true, now
	}
	// Those ahead of us get a turn each, and no more: one of them may be stuck.
	m.turnAt = m.vacantSince + time.Duration(waiting)*m.interval()
	if c.term == 0 && now >= m.turnAt || c.refused {
		m.stand()
	}
}

func (m *machine) stand() {
	m.claim = claim{}
	if highest := max(m.lastTerm, m.voted, m.roster.highestTerm()); highest < maxTerm {
		m.lastTerm = highest + 1
		m.claim = claim{term: m.lastTerm, grants: map[string]time.Duration{}}
	}
}

// tally begins or extends the lease. It counts from when we sent the status that
// a majority has answered, which is before any of them began to count its promise.
func (m *machine) tally(now time.Duration) {
	c, majority := &m.claim, m.Voters.Majority()
	if len(c.grants) < majority {
		return
	}
	stamps := slices.Sorted(maps.Values(c.grants))
	until := stamps[len(stamps)-majority] + m.leaseSpan()
	if !c.won() {
		if until < now+m.interval() { // too little is left to renew it
			return
		}
		m.inOffice = true
		m.log.Info("elected", "token", c.term)
	}
	c.lease = lease{c.term, until}
}

// resign gives the term up for good. The rest that follows lets the others go
// first, which matters most when we lost the majority by no longer hearing it.
func (m *machine) resign(now time.Duration) {
	m.claim, m.vacant, m.restUntil = claim{}, false, now+m.span
}

// finished says that the program's function has returned.
func (m *machine) finished(now time.Duration) {
	if m.inOffice = false; m.claim.won() {
		m.resign(now)
	}
}

// announce sends our status if it has changed, a claim is due for renewal, or somebody has joined.
func (m *machine) announce(now time.Duration) {
	c, self := &m.claim, m.roster.self
	stance := m.stance(now)
	if !m.introduce && stance == self.last.stance && c.term == self.last.term && (c.term == 0 || now < c.renewAt) {
		return
	}
	msg := message{kind: status, voted: m.voted, stance: stance, term: c.term, stamp: now, span: m.span}
	m.introduce, c.renewAt = false, now+m.interval()
	m.out = append(m.out, m.address("", msg))
	m.hear(now, self, msg)
}

// farewell is the last status of a member whose function has returned for good.
func (m *machine) farewell() pump.Message { return m.address("", message{kind: status}) }
