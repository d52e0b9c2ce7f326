package membership

import "time"

// How long a round may keep members frozen. Only progress depends on these times, never safety.

// roundTrip is as the leader of the latest ballot measures it, so that all reckon alike.
// It is bounded by what Liveness assumes, for the slowest member may be a faulty one.
func (m *Membership) roundTrip() time.Duration {
	return min(m.cfg.Transport.RoundTrip(m.flush.own.Ballot.Leader()), m.cfg.FailAfter/6)
}

// pace is the interval at which a leader asks for reports.
func (m *Membership) pace() time.Duration {
	return min(m.retryInterval()/2+m.roundTrip()/2, m.cfg.FailAfter/24)
}

// leaderPatience allows for six requests. It doubles with each try that has
// the same members, since those who were missing have then only been slow.
func (m *Membership) leaderPatience() time.Duration {
	f := &m.flush
	return min(max(m.roundTrip()+6*m.pace()<<min(f.tries, 16), 2*f.slowest), m.cfg.FailAfter)
}

// followerPatience is how long a member stays frozen without word from the leader.
func (m *Membership) followerPatience() time.Duration {
	return min(m.leaderPatience(), m.cfg.FailAfter/4)
}

// joinPatience is how long a view stays frozen for the caller of a merge,
// which waits for other views and then has a round of its own to run.
func (m *Membership) joinPatience() time.Duration {
	if m.flush.keep.Len() == 1 { // it holds up nobody else
		return m.cfg.FailAfter
	}
	return min(m.cfg.FailAfter/4+m.leaderPatience()+2*m.roundTrip(), m.cfg.FailAfter)
}
