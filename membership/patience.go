package membership

import "time"

// How long a round may keep members frozen. Only progress depends on these times, never safety.

// guessRoundTrip goes by the leader's slowest reader, so that all reckon alike. That
// reader may be a faulty one, so the leader itself trusts it less, and times the round.
func (m *Membership) guessRoundTrip(leader int) time.Duration {
	limit := m.cfg.FailAfter / 6 // Liveness assumes no more
	if leader == m.view.Self {
		limit /= 4
	}
	return max(min(m.cfg.Transport.RoundTrip(leader), limit), m.allowance.spacing)
}

// onFirstReport sets the times of our round, now that the length of the path is known.
func (m *Membership) onFirstReport(now time.Duration) {
	m.round.timed = true
	m.timeRound(now)
	m.round.retry.Start(now+m.pace(), m.pace(), m.pace())
	p := m.promises.find(m.round.ballot)
	p.expires = max(now, m.flush.askedAt+m.leaderPatience())
	m.wake(p.expires)
}

// onLateReport takes a promise of our ballot that comes after its abort. Once may be a pause; twice is a slow path.
func (m *Membership) onLateReport(now time.Duration, member int) {
	f := &m.flush
	if f.late.Has(member) {
		f.slowest = max(f.slowest, now-f.askedAt)
	}
	f.late.Add(member)
}

// timeRound takes the first answer in a round for a round trip, since a young view has measured none.
func (m *Membership) timeRound(now time.Duration) {
	f := &m.flush
	f.roundTrip = max(f.roundTrip, min(now-f.askedAt, m.cfg.FailAfter/6))
}

// pace is the interval at which a leader asks for reports.
func (m *Membership) pace() time.Duration {
	return min(m.retryInterval()/2+m.flush.roundTrip/2, m.cfg.FailAfter/24)
}

// leaderPatience allows for six requests. It doubles with each try that has
// the same members, since those who were missing have then only been unlucky or slow.
// It goes beyond what Progress allows only for a member that has been seen to need that, and not just to pause.
func (m *Membership) leaderPatience() time.Duration {
	f := &m.flush
	usual := min(f.roundTrip+6*m.pace()<<min(f.tries, 16), m.cfg.FailAfter/3)
	return min(max(usual, 2*f.slowest), m.cfg.FailAfter)
}

// followerPatience is how long a member stays frozen without word from the leader. The only follower
// has nobody else to go on with, and its word alone would abort a merge that the caller has installed.
func (m *Membership) followerPatience() time.Duration {
	if m.flush.keep.Len() == 2 {
		return m.cfg.FailAfter / 4
	}
	return min(m.leaderPatience(), m.cfg.FailAfter/4)
}

// rest is how long the view runs after an abort: about as long as it stood still, so
// that a leader whose rounds all fail leaves the others time to repair what they lose.
func (m *Membership) rest(now time.Duration) time.Duration {
	if !m.promises.frozen() || len(m.view.Members) == 1 {
		return 3 * m.pace()
	}
	return max(3*m.pace(), min(now-m.promises.frozenAt, m.cfg.FailAfter/4))
}

// repairPatience is how long a packet may stay missing before somebody is to blame. Where
// every packet is relayed many times, a repair can wait long for its turn at a busy sender.
func (m *Membership) repairPatience(failAfter time.Duration) time.Duration {
	return 2*failAfter + 128*m.allowance.spacing
}

// concludedPatience is how long a leader waits for the view that it has concluded.
func (m *Membership) concludedPatience() time.Duration {
	if m.round.answer != 0 {
		return m.joinPatience()
	}
	return m.cfg.FailAfter / 2 // the others will have installed it or renounced
}

// joinPatience is how long a view stays frozen for the caller of a merge,
// which waits for other views and then has a round of its own to run. It does not grow
// with each try, or a faulty leader could stop its view for longer than Progress allows.
func (m *Membership) joinPatience() time.Duration {
	if m.flush.keep.Len() == 1 { // it holds up nobody else
		return m.cfg.FailAfter
	}
	return m.cfg.FailAfter/4 + 2*m.flush.roundTrip + m.allowance.spacing
}
