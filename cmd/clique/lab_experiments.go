//go:build !router

package main

import (
	"github.com/spf13/cobra"

	"github.com/clique-mesh/clique/cmd/clique/internal/lab"
)

func newLabExperiment(use, short, example string) (*cobra.Command, *lab.Experiment) {
	cmd := &cobra.Command{Use: use, Short: short, Example: "  " + example, Args: cobra.NoArgs}
	x := new(lab.Experiment)
	addGraphFlags(cmd, &x.Graph)
	cmd.Flags().BoolVar(&x.JSON, "json", false, "print the outcome as one JSON object")
	cmd.Flags().StringVar(&x.DOT, "dot", "", "write the graph and its tree to `FILE`, as DOT")
	logger := addTraceFlag(cmd)
	cmd.PersistentPreRun = func(*cobra.Command, []string) { x.Logger = logger() }
	return cmd, x
}

func addCandidatesFlag(cmd *cobra.Command) *[]int {
	return cmd.Flags().IntSlice("candidates", nil, "the `NODES` that stand, such as 1,4,6 (default all)")
}

func addRumorFlags(cmd *cobra.Command) (from, threshold *int) {
	f := cmd.Flags()
	return f.Int("from", 1, "start the rumor at `NODE`"), f.Int("threshold", 2, "trust what `C` neighbours have told")
}

func newLabRumorCommand() *cobra.Command {
	cmd, x := newLabExperiment("rumor", "Spread a rumor, and count who trusts it",
		"clique lab rumor --graph g.dot --from 1 --threshold 2 --json")
	from, threshold := addRumorFlags(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		return labError(x.Rumor(cmd.Context(), cmd.OutOrStdout(), *from, *threshold))
	}
	return cmd
}

func newLabElectCommand() *cobra.Command {
	cmd, x := newLabExperiment("elect", "Elect a leader and build a spanning tree",
		"clique lab elect --graph g.dot --candidates 1,4,6 --json")
	candidates := addCandidatesFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		return labError(x.Elect(cmd.Context(), cmd.OutOrStdout(), *candidates))
	}
	return cmd
}

func newLabAgreeCommand() *cobra.Command {
	cmd, x := newLabExperiment("agree", "Elect a leader, and agree on a value in pairs",
		"clique lab agree --nodes 20 --edges 40 --values 5 --seed 1")
	candidates := addCandidatesFlag(cmd)
	values := cmd.Flags().Int("values", labValues, "each node prefers a random value from 1 to `M`")
	rounds := cmd.Flags().Int("rounds", labRounds, "give up after `N` rounds")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		return labError(x.Agree(cmd.Context(), cmd.OutOrStdout(), *candidates, *values, *rounds))
	}
	return cmd
}

func newLabSweepCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "sweep",
		Short:   "Spread rumors over many random graphs, to CSV and a chart",
		Example: "  clique lab sweep --nodes 10,20 --edges 20,30,40 --threshold 2,3 --chart sweep.svg >sweep.csv",
		Args:    cobra.NoArgs,
	}
	var s lab.Sweep
	f := cmd.Flags()
	f.IntSliceVar(&s.Nodes, "nodes", []int{10, 20, 30}, "the numbers of nodes, as a `LIST`")
	f.IntSliceVar(&s.Edges, "edges", nil, "the numbers of edges, as a `LIST` (default 1, 1.5, 2 and 3 times the nodes)")
	f.IntSliceVar(&s.Thresholds, "threshold", []int{2, 3, 4}, "the thresholds, as a `LIST`")
	f.IntVar(&s.Runs, "runs", 20, "try `N` graphs for each combination")
	f.Uint64Var(&s.Seed, "seed", 1, "draw the graphs from seed `S` upwards")
	f.StringVar(&s.Chart, "chart", "", "draw a chart to `FILE`, as SVG")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		return labError(s.Run(cmd.Context(), cmd.OutOrStdout(), cmd.ErrOrStderr()))
	}
	return cmd
}
