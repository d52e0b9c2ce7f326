package lab

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"slices"
)

const (
	maxRuns       = 1000
	maxThresholds = len(colours)
)

// A Sweep spreads rumors over random graphs, Runs times for each number of nodes,
// number of edges and threshold.
type Sweep struct {
	Nodes      []int
	Edges      []int // the default is 1, 1.5, 2 and 3 times the nodes
	Thresholds []int
	Runs       int
	Seed       uint64
	Chart      string // a file to write SVG to
}

// A sample is one run of a sweep.
type sample struct {
	nodes, edges, threshold int
	trusted                 int
}

// Run writes one line of CSV to out for each run. It tells notes of the
// combinations that no connected graph has.
func (s Sweep) Run(ctx context.Context, out, notes io.Writer) error {
	s.Nodes, s.Edges, s.Thresholds = distinct(s.Nodes), distinct(s.Edges), distinct(s.Thresholds)
	sizes, err := s.plan(notes)
	if err != nil {
		return err
	}
	if s.Chart != "" { // fail before the work, and keep an earlier chart until there is a new one
		f, err := os.OpenFile(s.Chart, os.O_WRONLY|os.O_CREATE, 0o666)
		if err != nil {
			return err
		}
		f.Close()
	}
	if _, err := fmt.Fprintln(out, "nodes,edges,threshold,run,seed,from,messages,reached,trusted"); err != nil {
		return err
	}
	var samples []sample
	for _, nodes := range s.Nodes {
		more, err := s.measure(ctx, out, nodes, sizes[nodes])
		if err != nil {
			return err
		}
		samples = append(samples, more...)
	}
	if s.Chart == "" {
		return nil
	}
	return os.WriteFile(s.Chart, chart(samples, s.Runs), 0o666)
}

func distinct(numbers []int) []int { return slices.Compact(slices.Sorted(slices.Values(numbers))) }

// plan returns the numbers of edges for each number of nodes.
func (s Sweep) plan(notes io.Writer) (map[int][]int, error) {
	err := cmp.Or(inRange("runs", s.Runs, 1, maxRuns), inRange("the number of thresholds", len(s.Thresholds), 1, maxThresholds))
	for _, threshold := range s.Thresholds {
		err = cmp.Or(err, inRange("threshold", threshold, 1, maxNumber))
	}
	for _, n := range s.Nodes {
		err = cmp.Or(err, checkSize(n, n-1))
	}
	if err != nil {
		return nil, err
	}
	sizes := map[int][]int{}
	var impossible []error
	for _, n := range s.Nodes {
		edges := s.Edges
		if len(edges) == 0 {
			most := n * (n - 1) / 2
			edges = distinct([]int{min(n, most), min(n*3/2, most), min(2*n, most), min(3*n, most)})
		}
		for _, m := range edges {
			if err := checkSize(n, m); err != nil {
				impossible = append(impossible, err)
			} else {
				sizes[n] = append(sizes[n], m)
			}
		}
	}
	if len(sizes) == 0 {
		return nil, cmp.Or(errors.Join(impossible...), usagef("a sweep needs a number of nodes"))
	}
	for _, err := range impossible {
		fmt.Fprintln(notes, "skipped:", err)
	}
	return sizes, nil
}

// measure runs all graphs of one size on one cluster. Run i has the same graph
// and origin for every threshold.
func (s Sweep) measure(ctx context.Context, out io.Writer, nodes int, edges []int) (samples []sample, err error) {
	var c *cluster
	for _, m := range edges {
		for run := range s.Runs {
			seed := s.Seed + uint64(run)
			g, err := randomGraph(nodes, m, seed)
			if err != nil {
				return nil, err
			}
			if c == nil {
				if c, err = startCluster(ctx, g.nodes(), nil); err != nil {
					return nil, err
				}
				defer c.close()
			}
			from := 1 + rand.New(rand.NewPCG(seed, 1)).IntN(nodes)
			for _, threshold := range s.Thresholds {
				r, err := c.rumor(ctx, g, from, threshold)
				if err != nil {
					return nil, err
				}
				_, err = fmt.Fprintf(out, "%d,%d,%d,%d,%d,%d,%d,%d,%d\n", nodes, m, threshold, run+1, seed, from, r.Messages, r.Reached, r.Trusted)
				if err != nil {
					return nil, err
				}
				samples = append(samples, sample{nodes, m, threshold, r.Trusted})
			}
		}
	}
	return samples, nil
}
