package jitterbug

import (
	"cmp"
	"maps"
	"net/netip"
	"slices"
)

const (
	maxNodes     = 1024 // entries on the list; newcomers and spares likewise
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

func (n node) sameHost(other node) bool { return n.host == other.host }

// A penalty keeps a node that failed out of 2^threshold - 1 passes.
type penalty struct{ threshold, count int }

// A nodeList is the ring as one node knows it. The entries travel with the
// token; the rest is the node's own.
//
// We give a host one entry. An implementation that keeps only one would never
// agree with the hash of a list that had more, and be sent it on every pass.
type nodeList struct {
	entries   []node
	spares    []node // further addresses of listed hosts, for when the entry's is out of our reach
	newcomers []node
	penalties map[node]penalty // only of entries and spares
}

func newNodeList() nodeList { return nodeList{penalties: map[node]penalty{}} }

// remember notes a node that has shown itself alive.
func (l *nodeList) remember(n node) {
	if p := l.penalties[n]; p.threshold > aliveThreshold {
		l.penalties[n] = penalty{aliveThreshold, p.count}
	}
	if len(l.newcomers) < maxNodes && !slices.Contains(l.newcomers, n) && !l.knows(n) {
		l.newcomers = append(l.newcomers, n)
	}
}

func (l *nodeList) knows(n node) bool {
	return slices.Contains(l.entries, n) || slices.Contains(l.spares, n)
}

// admit adds the newcomers, as only a leader may. IPv4 goes first, because an
// entry cannot say which link a link-local IPv6 address is on.
func (l *nodeList) admit() {
	slices.SortStableFunc(l.newcomers, func(a, b node) int { return cmp.Compare(a.addr.Addr().BitLen(), b.addr.Addr().BitLen()) })
	for _, n := range l.newcomers {
		switch {
		case l.knows(n):
		case slices.ContainsFunc(l.entries, n.sameHost):
			if len(l.spares) < maxNodes {
				l.spares = append(l.spares, n)
			}
		case len(l.entries) < maxNodes || l.evict():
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
	l.entries = slices.DeleteFunc(slices.Clone(l.entries), worst.sameHost)
	l.spares = slices.DeleteFunc(l.spares, worst.sameHost)
	maps.DeleteFunc(l.penalties, func(n node, _ penalty) bool { return n.sameHost(worst) })
	return true
}

// adopt takes the list that came with a token, as it is. Working addresses that
// it lacks, such as those of the other side of a merge, become newcomers.
func (l *nodeList) adopt(entries []node) {
	if slices.Equal(l.entries, entries) {
		return
	}
	former := slices.Concat(l.entries, l.spares)
	l.entries, l.spares = slices.Clip(entries), nil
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

// after lists the other hosts' addresses, once round the ring from self. A host's
// addresses stand together, or the token could circle between two of them and
// miss the hosts beyond.
func (l *nodeList) after(self int32) []node {
	places := l.places()
	distance := func(n node) int { return (places[n.host] - places[self] + len(places)) % len(places) }
	others := slices.DeleteFunc(slices.Concat(l.entries, l.spares), func(n node) bool { return n.host == self })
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
