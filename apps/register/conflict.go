package register

import (
	"fmt"
	"time"

	"github.com/clique-mesh/clique/apps/internal/pump"
)

// meet records a voter's update, and reports a conflict the first time that it shows.
func (m *machine) meet(p *peer, msg message) {
	first := p.last.voters == nil
	p.known, p.last, p.answered = true, msg, max(p.answered, msg.arg)
	if !first || !m.isVoter() {
		return
	}
	if msg.list != m.list {
		m.cfg.Logger.Warn("refusing a voter that has another list", "voter", p.Name, "its list", msg.voters, "ours", m.Voters)
	}
	for _, q := range m.roster.peers {
		if q != p && q.Name == p.Name && p.votesIn(m.list) && q.votesIn(m.list) {
			m.cfg.Logger.Warn("two voters have one name; neither counts until one has gone", "voter", p.Name)
			break
		}
	}
}

// freezeSeniority stops our age while a namesake is present. Both then compare
// the same two numbers, however late an update arrives, and exactly one yields.
func (m *machine) freezeSeniority(now time.Duration) {
	if m.roster.contested(m.roster.self, m.list) {
		m.seniority = min(m.seniority, now)
	} else {
		m.seniority = pump.Never
	}
}

func (m *machine) age(now time.Duration) uint64 { return uint64(min(now, m.seniority).Milliseconds()) }

// yield returns the reason why this voter must stop, if it is the newcomer in a conflict.
func (m *machine) yield(now time.Duration) error {
	m.freezeSeniority(now)
	self := m.roster.self
	for _, p := range m.roster.otherVoters() {
		switch older := p.last.age > m.age(now) || p.last.age == m.age(now) && p.ID < self.ID; {
		case !older:
		case p.votesIn(m.list) && p.Name == self.Name:
			return fmt.Errorf("%w: a voter named %q is running already", ErrConflict, self.Name)
		// One that has taken part, or has a majority behind it, is not put out by a stranger.
		case !p.votesIn(m.list) && m.epoch == 0 && m.roster.complete(now) && !m.roster.hasMajority(m.list):
			return fmt.Errorf("%w: our list is %v, but %q is running already with %v", ErrConflict, m.Voters, p.Name, p.last.voters)
		}
	}
	return nil
}

// chooseVoters gives a client the list to go by: the one with a majority in
// reach, or else the one with most voters in reach.
func (m *machine) chooseVoters(now time.Duration) {
	if !m.roster.complete(now) || m.roster.hasMajority(m.list) {
		return
	}
	var choice *peer
	most := len(m.roster.present(m.list))
	for _, p := range m.roster.otherVoters() {
		n := len(m.roster.present(p.last.list))
		if n >= p.last.voters.Majority() {
			choice = p
			break
		}
		if n > most {
			choice, most = p, n
		}
	}
	if choice == nil {
		return
	}
	// The epoch stays, so that we never stand twice in one.
	m.Voters, m.list, m.value, m.notified = choice.last.voters, choice.last.list, Value{}, 0
	m.election = election{}
	for _, p := range m.roster.peers {
		if p.votesIn(m.list) {
			m.observe(p.last.epoch)
			m.adopt(now, Value{p.last.data, p.last.valueEpoch})
		}
	}
}

// ambiguity is an error if a client finds majorities of two lists, and cannot know which is meant.
func (m *machine) ambiguity() error {
	if m.isVoter() || !m.roster.hasMajority(m.list) {
		return nil
	}
	for _, p := range m.roster.otherVoters() {
		if !p.votesIn(m.list) && m.roster.hasMajority(p.last.list) {
			return fmt.Errorf("%w: some go by the list %v and some by %v", ErrConflict, m.Voters, p.last.voters)
		}
	}
	return nil
}
