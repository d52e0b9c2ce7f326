package lab

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
)

const (
	maxNodes = 999
	// maxNumber bounds node ids, values and thresholds, alike on every machine.
	maxNumber = 999_999_999
)

// Graph says where the neighbour graph comes from: a Graphviz DOT file, or else
// a random connected graph of nodes 1 to Nodes.
type Graph struct {
	File         string
	Nodes, Edges int
	Seed         uint64 // also draws the nodes' preferences
}

func (src Graph) load() (graph, error) {
	if src.File != "" {
		return readDOT(src.File)
	}
	return randomGraph(src.Nodes, src.Edges, src.Seed)
}

// A graph maps each node to its neighbours, in ascending order. It is undirected and simple.
type graph map[int][]int

// An edge of a tree leads from the parent to the child.
type edge [2]int

func (g graph) nodes() []int { return slices.Sorted(maps.Keys(g)) }

func (g graph) edges() (edges []edge) {
	for _, a := range g.nodes() {
		for _, b := range g[a] {
			if a < b {
				edges = append(edges, edge{a, b})
			}
		}
	}
	return edges
}

// connect reports whether the edge is new.
func (g graph) connect(a, b int) bool {
	i, found := slices.BinarySearch(g[a], b)
	if !found {
		j, _ := slices.BinarySearch(g[b], a)
		g[a], g[b] = slices.Insert(g[a], i, b), slices.Insert(g[b], j, a)
	}
	return !found
}

func (g graph) has(what string, ids ...int) error {
	for _, id := range ids {
		if _, ok := g[id]; !ok {
			return usagef("%s: the graph has no node %d; it has %s", what, id, some(g.nodes()))
		}
	}
	return nil
}

// cutOff returns the nodes that no path joins to the first.
func (g graph) cutOff() []int {
	nodes := g.nodes()
	reached := map[int]bool{nodes[0]: true}
	for queue := []int{nodes[0]}; len(queue) > 0; queue = queue[1:] {
		for _, next := range g[queue[0]] {
			if !reached[next] {
				reached[next] = true
				queue = append(queue, next)
			}
		}
	}
	return slices.DeleteFunc(nodes, func(id int) bool { return reached[id] })
}

func plural(n int, noun string) string {
	if n == 1 {
		return noun
	}
	return noun + "s"
}

// count puts a number before its noun.
func count(n int, noun string) string { return fmt.Sprint(n, " ", plural(n, noun)) }

// some lists the first few ids.
func some(ids []int) string {
	const most = 10
	if len(ids) > most {
		return fmt.Sprintf("%s and %d more", join(ids[:most], ", "), len(ids)-most)
	}
	return join(ids, ", ")
}

func join(numbers []int, separator string) string {
	words := make([]string, len(numbers))
	for i, n := range numbers {
		words[i] = strconv.Itoa(n)
	}
	return strings.Join(words, separator)
}

// number parses a whole number that has no sign.
func number(s string) (int, bool) {
	n, err := strconv.ParseUint(s, 10, 32)
	return int(n), err == nil && n <= maxNumber
}

func checkSize(nodes, edges int) error {
	if err := inRange("the number of nodes", nodes, 1, maxNodes); err != nil {
		return err
	}
	if least, most := nodes-1, nodes*(nodes-1)/2; edges < least || edges > most {
		possible := fmt.Sprintf("from %d to %d edges", least, most)
		if least == most {
			possible = count(most, "edge")
		}
		return usagef("a connected graph of %s has %s, not %d", count(nodes, "node"), possible, edges)
	}
	return nil
}

// randomGraph draws a spanning tree uniformly, by the random walk of Aldous and
// Broder, and then the other edges uniformly.
func randomGraph(nodes, edges int, seed uint64) (graph, error) {
	if err := checkSize(nodes, edges); err != nil {
		return nil, err
	}
	rng := rand.New(rand.NewPCG(seed, 0))
	at := 1 + rng.IntN(nodes)
	g := graph{at: nil}
	for len(g) < nodes {
		next := 1 + rng.IntN(nodes)
		if _, seen := g[next]; !seen {
			g.connect(at, next)
		}
		at = next
	}
	for missing := edges - (nodes - 1); missing > 0; {
		if a, b := 1+rng.IntN(nodes), 1+rng.IntN(nodes); a != b && g.connect(a, b) {
			missing--
		}
	}
	return g, nil
}
