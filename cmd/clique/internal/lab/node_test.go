package lab

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
)

// A mesh runs pure nodes under a seeded scheduler, which keeps only what Clique
// promises: each edge is FIFO, and a message may be delivered in a later view.
type mesh struct {
	*testing.T
	rng    *rand.Rand
	seed   uint64
	graph  graph
	nodes  map[int]*node
	flying []flight
	sent   int
	views  int
}

type flight struct {
	from int
	message
}

func forRandomGraphs(t *testing.T, test func(*mesh)) {
	for seed := range uint64(300) {
		rng := rand.New(rand.NewPCG(seed, 99))
		n := 1 + rng.IntN(20)
		g, err := randomGraph(n, n-1+rng.IntN(min((n-1)*(n-2)/2, 3*n)+1), seed)
		if err != nil {
			t.Fatal(err)
		}
		test(newMesh(t, g, seed))
	}
}

func newMesh(t *testing.T, g graph, seed uint64) *mesh {
	m := &mesh{T: t, rng: rand.New(rand.NewPCG(seed, 7)), seed: seed, graph: g, nodes: map[int]*node{}}
	for _, n := range nodesOf(g) {
		m.nodes[n.id] = n
	}
	m.view(g.nodes()...)
	return m
}

func (m *mesh) require(ok bool, format string, args ...any) {
	m.Helper()
	if !ok {
		m.Fatalf("seed %d: %s\n%v", m.seed, fmt.Sprintf(format, args...), m.graph)
	}
}

func (m *mesh) view(ids ...int) {
	m.views++
	m.flying = slices.DeleteFunc(m.flying, func(f flight) bool { return !slices.Contains(ids, f.from) || !slices.Contains(ids, f.peer) })
	for _, id := range ids {
		m.nodes[id].enter(fmt.Sprint("V", m.views), ids, nil)
		m.collect(m.nodes[id])
	}
}

func (m *mesh) collect(n *node) {
	for _, out := range n.out {
		m.require(slices.Contains(m.graph[n.id], out.peer), "%d talks to %d, which is not its neighbour", n.id, out.peer)
		m.flying = append(m.flying, flight{n.id, out})
	}
	m.sent, n.out = m.sent+len(n.out), nil
}

func (m *mesh) give(id int, msg message) {
	err := m.nodes[id].handle(msg)
	m.require(err == nil, "%v", err)
	m.collect(m.nodes[id])
}

func (m *mesh) command(id int, kind, payload string) { m.give(id, message{outside, "", kind, payload}) }

// deliver delivers at most so many messages.
func (m *mesh) deliver(most int) {
	for ; most > 0 && len(m.flying) > 0; most-- {
		pick := m.flying[m.rng.IntN(len(m.flying))]
		i := slices.IndexFunc(m.flying, func(f flight) bool { return f.from == pick.from && f.peer == pick.peer })
		f := m.flying[i]
		m.flying = slices.Delete(m.flying, i, i+1)
		m.give(f.peer, message{f.from, f.view, f.kind, f.payload})
	}
}

func (m *mesh) settle() {
	m.deliver(1_000_000)
	m.require(len(m.flying) == 0, "the messages never end")
}

// stand starts some candidates at any time, even after a smaller one has won.
func (m *mesh) stand() (candidates []int) {
	for _, i := range m.rng.Perm(len(m.graph))[:1+m.rng.IntN(len(m.graph))] {
		candidates = append(candidates, i+1)
		m.command(i+1, typeConsensus, "coordinator")
		m.deliver([]int{0, 10, 1000}[m.rng.IntN(3)])
	}
	return candidates
}

// spans reports whether tree is a spanning tree of ids, on the edges of g, with this root.
func spans(g graph, ids []int, root int, tree []edge) bool {
	reached := []int{root}
	for i := 0; i < len(reached) && len(reached) <= len(ids); i++ {
		for _, e := range tree {
			if e[0] == reached[i] && slices.Contains(g[e[0]], e[1]) {
				reached = append(reached, e[1])
			}
		}
	}
	slices.Sort(reached)
	return len(tree) == len(ids)-1 && slices.Equal(reached, ids)
}

func (m *mesh) requireLeader(leader int, ids []int) {
	m.Helper()
	tree := m.nodes[leader].election.tree
	m.require(spans(m.graph, ids, leader, tree), "%v is no spanning tree from %d", tree, leader)
	for _, id := range ids {
		e := m.nodes[id].election
		m.require(e.decided && e.wave == leader && slices.Equal(e.tree, tree), "%d has %+v, want leader %d", id, e, leader)
	}
}

func TestRumorAgainstTheory(t *testing.T) {
	forRandomGraphs(t, func(m *mesh) {
		origin, threshold := 1+m.rng.IntN(len(m.graph)), 1+m.rng.IntN(4)
		payload := fmt.Sprint(threshold, ";a; b")
		m.command(origin, typeControl, "DISTRIBUTE RUMOR "+payload)
		m.settle()
		want := 2*len(m.graph.edges()) - len(m.graph) + 1
		m.require(m.sent == want, "%d messages, want %d", m.sent, want)
		for id, n := range m.nodes {
			// Every neighbour tells it, except those that first heard from it.
			tellers := 0
			for _, other := range m.graph[id] {
				if other == origin || m.nodes[other].rumors.known[payload].tellers[0] != id {
					tellers++
				}
			}
			m.require(n.rumors.known[payload].trusted == (id == origin || tellers >= threshold), "%d is wrong about trust", id)
		}
	})
}

func TestTrustNeedsDistinctNeighbours(t *testing.T) {
	n := &node{id: 1, neighbours: []int{2, 3}}
	for i, from := range []int{2, 2, 9, outside, 3} {
		if err := n.handle(message{peer: from, kind: typeRumor, payload: "2;x"}); err != nil || n.rumors.known["2;x"].trusted != (i == 4) {
			t.Fatalf("after message %d: %+v, %v", i, n.rumors.known["2;x"], err)
		}
	}
	for i := range 2 * maxRumors {
		n.startRumor(fmt.Sprint("1;", i))
	}
	if len(n.rumors.known) != maxRumors {
		t.Errorf("remembers %d rumors", len(n.rumors.known))
	}
}

func TestLargestCandidateWins(t *testing.T) {
	forRandomGraphs(t, func(m *mesh) {
		candidates := m.stand()
		m.settle()
		m.requireLeader(slices.Max(candidates), m.graph.nodes())
	})
}

func TestLoneCandidateCosts(t *testing.T) {
	forRandomGraphs(t, func(m *mesh) {
		m.command(1, typeConsensus, "coordinator")
		m.settle()
		// A flood, an answer to each of its messages, and an echo and a leader on each edge of the tree.
		want := 4 * len(m.graph.edges())
		m.require(m.sent == want, "%d messages, want %d", m.sent, want)
	})
}

func TestViewChangeRestartsTheElection(t *testing.T) {
	forRandomGraphs(t, func(m *mesh) {
		candidates := m.stand()
		gone := slices.Max(candidates)
		rest := slices.DeleteFunc(m.graph.nodes(), func(id int) bool { return id == gone })
		m.view(rest...)
		m.settle()
		for _, id := range rest {
			part := m.part(id, gone)
			standing := slices.DeleteFunc(slices.Clone(part), func(id int) bool { return !slices.Contains(candidates, id) })
			if len(standing) > 0 {
				m.requireLeader(slices.Max(standing), part)
			} else {
				m.require(!m.nodes[id].election.decided, "%d keeps a leader that is out of reach", id)
			}
		}
		m.view(m.graph.nodes()...)
		m.deliver(20)
		m.view(m.graph.nodes()...)
		m.settle()
		m.requireLeader(gone, m.graph.nodes())
	})
}

// part returns the nodes that id can reach without passing gone.
func (m *mesh) part(id, gone int) []int {
	part := []int{id}
	for i := 0; i < len(part); i++ {
		for _, next := range m.graph[part[i]] {
			if next != gone && !slices.Contains(part, next) {
				part = append(part, next)
			}
		}
	}
	return distinct(part)
}

// agreeInTurn is the documented rule, with no messages.
func agreeInTurn(g graph, values map[int]int, most int) (value, rounds int) {
	values = maps.Clone(values)
	for rounds = 1; rounds <= most; rounds++ {
		for _, e := range g.edges() {
			mean := (values[e[0]] + values[e[1]] + 1) / 2
			values[e[0]], values[e[1]] = mean, mean
		}
		if left := distinct(slices.Collect(maps.Values(values))); len(left) == 1 {
			return left[0], rounds
		}
	}
	return noValue, most
}

func TestAgreementFollowsTheRule(t *testing.T) {
	agreed := map[bool]int{}
	forRandomGraphs(t, func(m *mesh) {
		most, preferences := []int{1, 3, maxRounds}[m.rng.IntN(3)], map[int]int{}
		for id, n := range m.nodes {
			n.prefers, n.maxRounds = preference(m.seed, id, 9), most
			preferences[id] = n.prefers
		}
		m.stand()
		if m.rng.IntN(2) == 0 {
			m.view(m.graph.nodes()...)
		}
		m.settle()
		value, rounds := agreeInTurn(m.graph, preferences, most)
		m.require(value != noValue || most < maxRounds, "never agrees")
		for id, n := range m.nodes {
			a := n.agreement
			m.require(a.decided && a.result == value && a.round == rounds, "%d has %+v, want %d in round %d", id, a, value, rounds)
		}
		agreed[value != noValue]++
	})
	if agreed[true] == 0 || agreed[false] == 0 {
		t.Errorf("saw only one kind of outcome: %v", agreed)
	}
}

func TestStartupGreetsNeighbours(t *testing.T) {
	m := newMesh(t, graph{1: {2}, 2: {1, 3}, 3: {2}}, 0)
	m.view(1, 2)
	m.command(2, typeControl, "STARTUP")
	m.settle()
	m.require(slices.Equal(m.nodes[1].active, []int{2}) && len(m.nodes[2].active) == 0, "only 2 has started")

	m.nodes[3].enter("V9", []int{1, 2, 3}, []int{1, 2})
	m.nodes[2].enter("V9", []int{1, 2, 3}, []int{3})
	m.collect(m.nodes[2])
	m.settle()
	m.require(slices.Equal(m.nodes[3].active, []int{2}), "a late neighbour was not greeted")

	m.command(1, typeControl, "DISTRIBUTE CONTROL SHUTDOWN")
	m.settle()
	m.require(!m.nodes[1].stopping && m.nodes[2].stopping && !m.nodes[3].stopping, "DISTRIBUTE must reach the neighbours alone")
}

func TestRefusals(t *testing.T) {
	for text, want := range map[string]string{
		"GOSSIP x":                   "type:",
		"CONTROL startup":            "STARTUP",
		"CONTROL DISTRIBUTE":         "cannot DISTRIBUTE",
		"CONTROL DISTRIBUTE RUMOR x": "THRESHOLD;TEXT",
		"CONTROL DISTRIBUTE CONTROL DISTRIBUTE RUMOR 1;fan": "nested",
		"RUMOR 0;x":           "1 or more",
		"RUMOR 2":             "THRESHOLD;TEXT",
		"DISCOVERY HI":        "HELLO",
		"DISCOVERY HELLO":     "src_uid",
		"CONSENSUS explore;4": "src_uid",
		"CONSENSUS explore":   "coordinator",
		"CONSENSUS child;4;2": "coordinator",
		"CONSENSUS echo;4;1-": "coordinator",
	} {
		n := &node{id: 1, neighbours: []int{2}, present: []int{2}}
		kind, payload, _ := strings.Cut(text, " ")
		if err := n.handle(message{peer: outside, kind: kind, payload: payload}); err == nil || !strings.Contains(err.Error(), want) || len(n.out) > 0 {
			t.Errorf("%s: got %v, want %q", text, err, want)
		}
	}
}

// FuzzNode gives a node any lines from its neighbours. It must say only what they would accept.
func FuzzNode(f *testing.F) {
	f.Add("2 CONSENSUS explore;7\n3 CONSENSUS child;7;1\n3 CONSENSUS echo;7;3-4\n2 CONSENSUS leader;7;2-1\n2 CONSENSUS round;7;1\n2 CONSENSUS offer;7;4")
	f.Add("2 CONSENSUS coordinator\n2 CONSENSUS report;1;0;9\n2 CONTROL DISTRIBUTE RUMOR 1;x\n3 DISCOVERY HELLO")
	f.Fuzz(func(t *testing.T, script string) {
		n := &node{id: 1, neighbours: []int{2, 3}, prefers: 1, maxRounds: 3}
		n.enter("", []int{1, 2, 3}, nil)
		for line := range strings.SplitSeq(script, "\n") {
			if words := strings.SplitN(line, " ", 3); len(words) == 3 {
				from, _ := number(words[0])
				_ = n.handle(message{peer: from, kind: words[1], payload: words[2]})
			}
		}
		for _, m := range n.out {
			if _, err := n.parse(m); err != nil || !slices.Contains(n.neighbours, m.peer) {
				t.Errorf("sent %+v: %v", m, err)
			}
		}
	})
}
