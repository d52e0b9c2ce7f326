package mesh

import (
	"iter"
	"math/bits"
	"slices"
)

// A set holds vertices of a graph.
type set [maxNodes / 64]uint64

func (s *set) add(v int)      { s[v/64] |= 1 << (v % 64) }
func (s *set) remove(v int)   { s[v/64] &^= 1 << (v % 64) }
func (s *set) has(v int) bool { return s[v/64]&(1<<(v%64)) != 0 }

func (s *set) merge(o *set) {
	for i := range s {
		s[i] |= o[i]
	}
}

func (s set) minus(o *set) set {
	for i := range s {
		s[i] &^= o[i]
	}
	return s
}

// beyond counts the members that o lacks.
func (s *set) beyond(o *set) (n int) {
	for i := range s {
		n += bits.OnesCount64(s[i] &^ o[i])
	}
	return n
}

func (s *set) all() iter.Seq[int] {
	return func(yield func(int) bool) {
		for i, word := range s {
			for ; word != 0; word &= word - 1 {
				if !yield(64*i + bits.TrailingZeros64(word)) {
					return
				}
			}
		}
	}
}

// A graph is who hears whom. Vertices are in order of id, so that nodes with
// the same reports break ties in the same way.
type graph struct {
	ids    []uint32
	vertex map[uint32]int
	good   []set // by vertex: who hears it well
	heard  []set // and who hears it at all
}

// build makes the graph of self, its neighbours, and all from whom reports show a path to them.
func (g *graph) build(self uint32, neighbours []uint32, reportOf func(uint32) *report) {
	if g.vertex == nil {
		g.vertex = make(map[uint32]int)
	}
	clear(g.vertex)
	g.ids = g.ids[:0]
	reach := func(ids ...uint32) {
		for _, id := range ids {
			if _, ok := g.vertex[id]; !ok && len(g.ids) < maxNodes {
				g.vertex[id], g.ids = 0, append(g.ids, id)
			}
		}
	}
	reach(self)
	reach(neighbours...)
	for i := 1; i < len(g.ids); i++ {
		if r := reportOf(g.ids[i]); r != nil {
			reach(r.hears...)
		}
	}
	slices.Sort(g.ids)
	for v, id := range g.ids {
		g.vertex[id] = v
	}

	g.good = append(g.good[:0], make([]set, len(g.ids))...)
	g.heard = append(g.heard[:0], make([]set, len(g.ids))...)
	for listener, id := range g.ids {
		r := reportOf(id)
		if r == nil {
			continue
		}
		for i, id := range r.hears {
			if v, ok := g.vertex[id]; ok {
				g.heard[v].add(listener)
				if i < r.good {
					g.good[v].add(listener)
				}
			}
		}
	}
}

// A relay is a vertex that sends, and those that it is the first to reach.
type relay struct {
	vertex   int
	children set
}

// tree returns the senders of origin's packets, origin first. It is greedy:
// next comes whoever has the packet and reaches the most who lack it. Weak
// links count only when no good one leads further.
func (g *graph) tree(origin int) []relay {
	covered := g.good[origin]
	covered.add(origin)
	relays := []relay{{origin, g.good[origin]}}
	for {
		links := g.good
		v := g.best(links, &covered)
		if v < 0 {
			links = g.heard
			if v = g.weakSender(relays, &covered); v < 0 {
				v = g.best(links, &covered)
			}
		}
		if v < 0 {
			return g.prune(relays)
		}
		children := links[v].minus(&covered)
		covered.merge(&children)
		if i := slices.IndexFunc(relays, func(r relay) bool { return r.vertex == v }); i >= 0 {
			relays[i].children.merge(&children)
		} else {
			relays = append(relays, relay{v, children})
		}
	}
}

func (g *graph) best(links []set, covered *set) int {
	best, most := -1, 0
	for v := range covered.all() {
		if n := links[v].beyond(covered); n > most {
			best, most = v, n
		}
	}
	return best
}

// weakSender returns one that sends anyway and has a weak link to somebody new, or -1.
func (g *graph) weakSender(relays []relay, covered *set) int {
	for _, r := range relays {
		if g.heard[r.vertex].beyond(covered) > 0 {
			return r.vertex
		}
	}
	return -1
}

// prune drops each relay whose children send nothing themselves and are all
// heard well by relays that were chosen later.
func (g *graph) prune(relays []relay) []relay {
	var senders set
	for _, r := range relays {
		senders.add(r.vertex)
	}
	for i := len(relays) - 1; i > 0; i-- {
		var others set
		for j, r := range relays {
			if j != i {
				others.merge(&g.good[r.vertex])
			}
		}
		orphans := relays[i].children
		if others = others.minus(&senders); orphans.beyond(&others) > 0 {
			continue
		}
		senders.remove(relays[i].vertex)
		relays = slices.Delete(relays, i, i+1)
		for j := range relays {
			rest := orphans.minus(&g.good[relays[j].vertex])
			adopted := orphans.minus(&rest)
			relays[j].children.merge(&adopted)
			orphans = rest
		}
	}
	return relays
}

func (g *graph) children(ids []uint32, origin, self uint32) []uint32 {
	o, ok := g.vertex[origin]
	if !ok {
		return ids
	}
	for _, r := range g.tree(o) {
		if g.ids[r.vertex] == self {
			for v := range r.children.all() {
				ids = append(ids, g.ids[v])
			}
		}
	}
	return ids
}

// rivals returns how many nodes could carry a packet of from to the listener of
// self that has the fewest such nodes, or maxNodes if from reaches them all.
func (g *graph) rivals(from, self uint32) int {
	f, ok := g.vertex[from]
	if !ok {
		return maxNodes
	}
	fewest := maxNodes
	beyond := g.heard[g.vertex[self]].minus(&g.heard[f])
	beyond.remove(f)
	for listener := range beyond.all() {
		n := 0
		for v := range g.heard[f].all() {
			if g.heard[v].has(listener) {
				n++
			}
		}
		fewest = min(fewest, n)
	}
	return fewest
}
