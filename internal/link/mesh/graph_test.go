package mesh

import (
	"math/rand/v2"
	"testing"
)

// randomGraph has a ring, so that every vertex can be reached, and random good and weak links.
func randomGraph(r *rand.Rand) *graph {
	size := 2 + r.Uint32N(40)
	reports := map[uint32]*report{}
	for id := range size {
		hears := []uint32{(id + 1) % size}
		for range r.IntN(5) {
			hears = append(hears, r.Uint32N(size))
		}
		r.Shuffle(len(hears), func(i, j int) { hears[i], hears[j] = hears[j], hears[i] })
		reports[id] = &report{node: id, hears: hears, good: len(hears) - r.IntN(2)}
	}
	g := new(graph)
	g.build(0, reports[0].hears, func(id uint32) *report { return reports[id] })
	return g
}

func TestTreeReachesEverybody(t *testing.T) {
	r := rand.New(rand.NewPCG(1, 1))
	for range 500 {
		g := randomGraph(r)
		origin := r.IntN(len(g.ids))
		var has set
		has.add(origin)
		// Each relay must have the packet by its turn, and sends only to its children.
		for _, relay := range g.tree(origin) {
			if !has.has(relay.vertex) || relay.children.beyond(&g.heard[relay.vertex]) > 0 {
				t.Fatalf("relay %d cannot do its part", relay.vertex)
			}
			has.merge(&relay.children)
		}
		if got := has.beyond(new(set)); got != len(g.ids) {
			t.Fatalf("reached %d of %d", got, len(g.ids))
		}
	}
}

func TestDeadNodesDropOutOfTheTopology(t *testing.T) {
	reports := map[uint32]*report{1: {hears: []uint32{0}}, 2: {hears: []uint32{1, 3}}, 3: {hears: []uint32{2}}}
	var g graph
	g.build(0, []uint32{1}, func(id uint32) *report { return reports[id] })
	if len(g.ids) != 2 {
		t.Errorf("the topology holds %v", g.ids)
	}
}
