package jitterbug

import (
	"cmp"
	"maps"
	"net/netip"
	"slices"
)

const (
	maxNodes     = 1024 // entries on the list, and entries that wait to be added
	maxThreshold = 10
	// aliveThreshold caps the penalty of a node that has just been heard. One that has
	// come back need not sit out 1,023 laps, and one behind a firewall still costs little.
	aliveThreshold = 3
)

// A node is one address of one host.
type node struct {
	host int32
	addr netip.AddrPort
}

// A penalty keeps a node that failed out of 2^threshold - 1 passes.
type penalty struct{ threshold, count int }

// A nodeList is the ring as one node knows it. The entries travel with the
// token; the newcomers and the penalties are the node's own.
type nodeList struct {
	entries   []node
	newcomers []node
	penalties map[node]penalty // only of entries
}

func newNodeList() nodeList { return nodeList{penalties: map[node]penalty{}} }

// remember notes a node that has shown itself alive.
func (l *nodeList) remember(n node) {
	if p := l.penalties[n]; p.threshold > aliveThreshold {
		l.penalties[n] = penalty{aliveThreshold, p.count}
	}
	if len(l.newcomers) < maxNodes && !slices.Contains(l.newcomers, n) && !slices.Contains(l.entries, n) {
		l.newcomers = append(l.newcomers, n)
	}
}

// admit adds the newcomers, as only a leader may.
func (l *nodeList) admit() {
	for _, n := range l.newcomers {
		if !slices.Contains(l.entries, n) && (len(l.entries) < maxNodes || l.evict()) {
			l.entries = append(l.entries, n)
		}
	}
	l.newcomers = nil
}

// evict makes room on a full list at the cost of the node that has failed most, if any has.
func (l *nodeList) evict() bool {
	worst := slices.MaxFunc(l.entries, func(a, b node) int {
		return cmp.Compare(l.penalties[a].threshold, l.penalties[b].threshold)
	})
	if l.penalties[worst].threshold == 0 {
		return false
	}
	delete(l.penalties, worst)
	l.entries = slices.DeleteFunc(slices.Clone(l.entries), func(n node) bool { return n == worst })
	return true
}

// adopt takes the list that came with a token. Working nodes that it lacks,
// those of the other side of a merge, become newcomers.
func (l *nodeList) adopt(entries []node) {
	former := l.entries
	l.entries = slices.Clip(entries)
	if slices.Equal(former, entries) {
		return
	}
	for _, n := range former {
		if l.penalties[n].threshold == 0 {
			l.remember(n)
		}
	}
	maps.DeleteFunc(l.penalties, func(n node, _ penalty) bool { return !slices.Contains(entries, n) })
}

// places numbers the hosts in the order of their first entries.
func (l *nodeList) places() map[int32]int {
	places := make(map[int32]int, len(l.entries))
	for _, n := range l.entries {
		if _, ok := places[n.host]; !ok {
			places[n.host] = len(places)
		}
	}
	return places
}

// after lists the other hosts' entries, once round the ring from self. A host's
// addresses stand together, or the token could circle between two of them and
// miss the hosts beyond.
func (l *nodeList) after(self int32) []node {
	places := l.places()
	distance := func(n node) int { return (places[n.host] - places[self] + len(places)) % len(places) }
	others := slices.DeleteFunc(slices.Clone(l.entries), func(n node) bool { return n.host == self })
	slices.SortStableFunc(others, func(a, b node) int { return cmp.Compare(distance(a), distance(b)) })
	return others
}

// allowed reports whether n may be tried in this pass, and counts the pass if not.
func (l *nodeList) allowed(n node) bool {
	p, ok := l.penalties[n]
	if !ok {
		return true
	}
	served := p.count >= 1<<p.threshold-1
	if p.count++; served {
		p.count = 0
	}
	l.penalties[n] = p
	return served
}

// judge records how a pass to n went.
func (l *nodeList) judge(n node, passed bool) {
	switch threshold := l.penalties[n].threshold; {
	case !passed:
		l.penalties[n] = penalty{threshold: min(threshold+1, maxThreshold)}
	case threshold > 1:
		l.penalties[n] = penalty{threshold: threshold - 1}
	default:
		delete(l.penalties, n)
	}
}
