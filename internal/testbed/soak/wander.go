package soak

import (
	"cmp"
	"slices"
	"time"
)

// wandering plans a round in which a quarter of the hosts come and go, each on
// its own. A state lasts 2 to 10 s, on both sides of the failure time.
func (p *planner) wandering() []step {
	type move struct {
		at time.Duration
		step
	}
	var moves []move
	length := p.between(20_000, 40_000)
	for _, host := range p.rand.Perm(p.hosts)[:max(1, p.hosts/4)] {
		for leaves := p.between(0, 10_000); leaves < length; {
			absence := &fault{wander, [][]int{{host}}}
			returns := leaves + p.between(2000, 10_000)
			moves = append(moves, move{leaves, step{fault: absence}}, move{returns, step{fault: absence, end: true}})
			leaves = returns + p.between(2000, 10_000)
		}
	}
	slices.SortStableFunc(moves, func(a, b move) int { return cmp.Compare(a.at, b.at) })
	steps := make([]step, len(moves))
	for i, m := range moves {
		if steps[i] = m.step; i > 0 {
			steps[i-1].wait = m.at - moves[i-1].at
		}
	}
	return steps
}

// wanderersOf returns the hosts that wander in a round, if any do.
func wanderersOf(round []step) (hosts []int) {
	for _, s := range round {
		if host := s.fault.sets[0][0]; s.fault.kind == wander && !slices.Contains(hosts, host) {
			hosts = append(hosts, host)
		}
	}
	return hosts
}

// A wandering is the time of one such round. While it lasts, to is 0.
type wandering struct {
	hosts    []int
	from, to time.Duration
}

// covers reports whether a message was sent in the round, from one steady host to another.
func (w wandering) covers(sent time.Duration, reader, sender int) bool {
	return w.hosts != nil && sent >= w.from && (w.to == 0 || sent < w.to) &&
		!slices.Contains(w.hosts, reader) && !slices.Contains(w.hosts, sender)
}
