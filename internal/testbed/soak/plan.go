package soak

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"time"
)

// A kind is a kind of fault.
type kind string

const (
	split  kind = "split"
	oneway kind = "oneway"
	kill   kind = "kill"
	pause  kind = "pause"
	leave  kind = "leave"
	// wander is one absence of a host that comes and goes, as on the edge of a radio's range.
	wander kind = "wander"
)

var kinds = []kind{split, oneway, kill, pause, leave, wander}

func (k kind) cutsLinks() bool { return k == split || k == oneway }

func parseFaults(names []string) ([]kind, error) {
	switch strings.Join(names, ",") {
	case "":
		return nil, errors.New("--faults is empty; for no faults say none")
	case "all":
		return kinds, nil
	case "none":
		return nil, nil
	}
	for _, name := range names {
		if !slices.Contains(kinds, kind(name)) {
			return nil, fmt.Errorf("--faults must be all, none, or some of split,oneway,kill,pause,leave,wander; not %q", name)
		}
	}
	// The order on the command line does not change what a seed means.
	return slices.DeleteFunc(slices.Clone(kinds), func(k kind) bool { return !slices.Contains(names, string(k)) }), nil
}

// A fault acts on sets of hosts: a split on its parts, a one-way cut on its
// senders and their receivers, and any other on one set of one host.
type fault struct {
	kind kind
	sets [][]int
}

func (f *fault) String() string {
	sets := make([]string, len(f.sets))
	for i, set := range f.sets {
		sets[i] = ranges(set)
	}
	separator := " | "
	if f.kind == oneway {
		separator = " cannot reach "
	}
	return string(f.kind) + " " + strings.Join(sets, separator)
}

// ranges writes sorted hosts as 0-3,5.
func ranges(hosts []int) string {
	var runs []string
	for i := 0; i < len(hosts); i++ {
		first := hosts[i]
		for i+1 < len(hosts) && hosts[i+1] == hosts[i]+1 {
			i++
		}
		if hosts[i] == first {
			runs = append(runs, fmt.Sprint(first))
		} else {
			runs = append(runs, fmt.Sprintf("%d-%d", first, hosts[i]))
		}
	}
	return strings.Join(runs, ",")
}

// victims returns the hosts that Stability does not cover, or nil if it covers
// none because the fault hits more than one member.
func (f *fault) victims() []int {
	var alone []int
	for _, set := range f.sets {
		if len(set) == 1 {
			alone = append(alone, set[0])
		}
	}
	if len(f.sets) > 2 {
		return nil
	}
	return alone
}

// A step begins or ends a fault, and then waits.
type step struct {
	fault *fault
	end   bool
	wait  time.Duration
	aimed bool // the wait ends at the first new view, so that the next step hits a view change
}

// A planner turns a seed into rounds. It reads no clock and sees no member, so
// one seed always gives one sequence.
type planner struct {
	rand  *rand.Rand
	hosts int
	kinds []kind
}

// round returns the steps of some faults, which all end. Wanderers have their
// rounds to themselves, so that the other members are steady.
func (p *planner) round() []step {
	others := slices.DeleteFunc(slices.Clone(p.kinds), func(k kind) bool { return k == wander })
	if len(others) < len(p.kinds) && p.rand.IntN(len(p.kinds)) == 0 {
		return p.wandering()
	}
	return p.overlapping(others)
}

// overlapping plans one to three faults. No two hit one process, and at most one cuts links.
func (p *planner) overlapping(kinds []kind) []step {
	var steps []step
	spared, cut := p.rand.Perm(p.hosts), false
	for range min([]int{1, 1, 1, 2, 2, 3}[p.rand.IntN(6)], p.hosts-1) {
		f := &fault{kind: kinds[p.rand.IntN(len(kinds))]}
		switch {
		case !f.kind.cutsLinks():
			f.sets, spared = [][]int{spared[:1]}, spared[1:]
		case cut:
			continue
		default:
			f.sets, cut = p.sides(f.kind), true
		}
		begin := p.rand.IntN(len(steps) + 1)
		steps = slices.Insert(steps, begin, p.step(f, false))
		steps = slices.Insert(steps, begin+1+p.rand.IntN(len(steps)-begin), p.step(f, true))
	}
	steps[len(steps)-1].wait = 0
	return steps
}

// step picks waits on both sides of the 3.5 s after which a silent member is removed.
func (p *planner) step(f *fault, end bool) step {
	s := step{fault: f, end: end}
	switch choice := p.rand.IntN(5); {
	case choice == 0:
		s.wait, s.aimed = p.between(5000, 7000), true
	case end: // a merge is quick
		s.wait = p.between(0, 600)
	case choice == 1:
		s.wait = p.between(0, 3000)
	case choice == 2:
		s.wait = p.between(3200, 4000)
	default:
		s.wait = p.between(4000, 8000)
	}
	return s
}

// between picks a time from lo to hi milliseconds.
func (p *planner) between(lo, hi int) time.Duration {
	return time.Duration(lo+p.rand.IntN(hi-lo)) * time.Millisecond
}

func (p *planner) sides(k kind) [][]int {
	hosts, at := p.rand.Perm(p.hosts), 1+p.rand.IntN(p.hosts-1)
	sets := [][]int{hosts[:at], hosts[at:]}
	switch choice := p.rand.IntN(4); {
	case choice == 0: // one member is alone, or mute
		sets = [][]int{hosts[:1], hosts[1:]}
	case choice == 1 && k == split && at > 1:
		sets = [][]int{hosts[:at/2], hosts[at/2 : at], hosts[at:]}
	case choice == 1 && k == oneway: // one is deaf
		sets = [][]int{hosts[1:], hosts[:1]}
	case choice == 2 && k == oneway:
		sets = [][]int{hosts[:1], hosts[1:2]}
	}
	for _, set := range sets {
		slices.Sort(set)
	}
	return sets
}
