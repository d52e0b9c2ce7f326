package lab

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"log/slog"
	"os"
	"slices"
)

// An Experiment runs every node of a graph in this process, and prints the outcome.
type Experiment struct {
	Graph Graph
	JSON  bool
	DOT   string // a file to write the graph to, with the experiment's tree

	Logger *slog.Logger // gets each message at level Info; nil is silent
}

// An outcome is what all experiments report.
type outcome struct {
	Nodes    int    `json:"nodes"`
	Edges    int    `json:"edges"`
	Messages int    `json:"messages"`
	Tree     []edge `json:"tree"`
	root     int
}

func (o outcome) common() outcome { return o }

func (o outcome) String() string {
	return fmt.Sprintf("%s among %s on %s", count(o.Messages, "message"), count(o.Nodes, "node"), count(o.Edges, "edge"))
}

type result interface {
	fmt.Stringer
	common() outcome
}

// Rumor spreads a rumor from one node.
func (x Experiment) Rumor(ctx context.Context, out io.Writer, from, threshold int) error {
	g, err := x.Graph.load()
	if err != nil {
		return err
	}
	if err := cmp.Or(g.has("from", from), inRange("threshold", threshold, 1, maxNumber)); err != nil {
		return err
	}
	return x.run(ctx, out, g, func(c *cluster) (result, error) { return c.rumor(ctx, g, from, threshold) })
}

// Elect holds an election. With no candidates, every node stands.
func (x Experiment) Elect(ctx context.Context, out io.Writer, candidates []int) error {
	g, err := x.Graph.load()
	if err != nil {
		return err
	}
	if err := g.has("candidates", candidates...); err != nil {
		return err
	}
	return x.run(ctx, out, g, func(c *cluster) (result, error) { return c.elect(ctx, g, nodesOf(g), candidates) })
}

// Agree holds an election, and then at most so many rounds of agreement on one of so many values.
func (x Experiment) Agree(ctx context.Context, out io.Writer, candidates []int, values, rounds int) error {
	g, err := x.Graph.load()
	if err != nil {
		return err
	}
	err = cmp.Or(g.has("candidates", candidates...), inRange("values", values, 1, maxNumber), inRange("rounds", rounds, 1, maxRounds))
	if err != nil {
		return err
	}
	nodes := nodesOf(g)
	for _, n := range nodes {
		n.prefers, n.maxRounds = preference(x.Graph.Seed, n.id, values), rounds
	}
	return x.run(ctx, out, g, func(c *cluster) (result, error) { return c.agree(ctx, g, nodes, candidates) })
}

func (x Experiment) run(ctx context.Context, out io.Writer, g graph, experiment func(*cluster) (result, error)) error {
	if sameFile(x.Graph.File, x.DOT) {
		return usagef("%s is the input; write the tree to another file", x.DOT)
	}
	c, err := startCluster(ctx, g.nodes(), x.Logger)
	if err != nil {
		return err
	}
	defer c.close()
	r, err := experiment(c)
	if err != nil {
		return err
	}
	if err := emit(out, x.JSON, r); err != nil || x.DOT == "" {
		return err
	}
	return os.WriteFile(x.DOT, formatDOT(g, r.common().root, r.common().Tree), 0o666)
}

func sameFile(a, b string) bool {
	first, err1 := os.Stat(a)
	second, err2 := os.Stat(b)
	return err1 == nil && err2 == nil && os.SameFile(first, second)
}

func nodesOf(g graph) (nodes []*node) {
	for _, id := range g.nodes() {
		nodes = append(nodes, &node{id: id, neighbours: g[id]})
	}
	return nodes
}

type rumorResult struct {
	outcome
	Reached int `json:"reached"`
	Trusted int `json:"trusted"`
}

func (r rumorResult) String() string {
	return fmt.Sprintf("the rumor reached %s and is trusted by %d\n%v", count(r.Reached, "node"), r.Trusted, r.outcome)
}

func (c *cluster) rumor(ctx context.Context, g graph, from, threshold int) (r rumorResult, err error) {
	payload, nodes := fmt.Sprintf("%d;rumor", threshold), nodesOf(g)
	r.outcome = outcome{Nodes: len(g), Edges: len(g.edges()), Tree: []edge{}, root: from}
	if r.Messages, err = c.run(ctx, nodes, []int{from}, typeControl, "DISTRIBUTE RUMOR "+payload); err != nil {
		return r, err
	}
	for _, n := range nodes {
		heard := n.rumors.known[payload]
		if heard == nil {
			continue
		}
		r.Reached++
		if heard.trusted {
			r.Trusted++
		}
		if n.id != from {
			r.Tree = append(r.Tree, edge{heard.tellers[0], n.id})
		}
	}
	slices.SortFunc(r.Tree, compareEdges)
	return r, nil
}

type electionResult struct {
	Leader int `json:"leader"`
	outcome
}

func (r electionResult) String() string {
	return fmt.Sprintf("the leader is %d\nthe tree is [%s]\n%v", r.Leader, formatTree(r.Tree, " "), r.outcome)
}

func (c *cluster) elect(ctx context.Context, g graph, nodes []*node, candidates []int) (r electionResult, err error) {
	if len(candidates) == 0 {
		candidates = g.nodes()
	}
	r.outcome = outcome{Nodes: len(g), Edges: len(g.edges())}
	if r.Messages, err = c.run(ctx, nodes, candidates, typeConsensus, "coordinator"); err != nil {
		return r, err
	}
	first := nodes[0].election
	for _, n := range nodes {
		if e := n.election; !e.decided || e.wave != first.wave || !slices.Equal(e.tree, first.tree) {
			return r, fmt.Errorf("node %d has not learned the leader and the tree", n.id)
		}
	}
	r.Leader, r.root, r.Tree = first.wave, first.wave, append([]edge{}, first.tree...)
	return r, nil
}

type agreementResult struct {
	Agreed bool `json:"agreed"`
	Value  int  `json:"value,omitzero"`
	Rounds int  `json:"rounds"`
	electionResult
	Preferences map[int]int `json:"preferences"`
	preferred   []int
}

func (r agreementResult) String() string {
	return fmt.Sprintf("%s, led by %d\nthe %s preferred %s\n%v",
		verdict(r.Value, r.Rounds), r.Leader, plural(r.Nodes, "node"), join(r.preferred, " "), r.outcome)
}

func (c *cluster) agree(ctx context.Context, g graph, nodes []*node, candidates []int) (r agreementResult, err error) {
	if r.electionResult, err = c.elect(ctx, g, nodes, candidates); err != nil {
		return r, err
	}
	first := nodes[0].agreement
	r.Agreed, r.Value, r.Rounds, r.Preferences = first.result != noValue, first.result, first.round, map[int]int{}
	for _, n := range nodes {
		if !n.agreement.decided || n.agreement.result != first.result {
			return r, fmt.Errorf("node %d has not learned the result", n.id)
		}
		r.Preferences[n.id], r.preferred = n.prefers, append(r.preferred, n.prefers)
	}
	return r, nil
}
