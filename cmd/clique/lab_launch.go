//go:build !router

package main

import (
	"os"
	"path/filepath"
	"slices"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/clique-mesh/clique/cmd/clique/internal/lab"
)

func addDirFlag(cmd *cobra.Command, dir *string) {
	cmd.Flags().StringVar(dir, "dir", lab.DefaultDir, "the `DIRECTORY` of the nodes' scripts and logs")
	cobra.CheckErr(cmd.MarkFlagDirname("dir"))
}

func newLabLaunchCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "launch [ROOM]",
		Short: "Run every node of a graph in a tmux pane",
		Long: `Launch writes a directory with the graph, a script for each node and a script
that gives each a tmux pane. It runs that, and returns once the nodes have met.
The flags of "clique lab node" go to every node. By default they get a room of their own.`,
		Example: `  clique lab launch --nodes 6 --edges 8
  clique lab start rumor
  clique lab stop`,
		Args: cobra.MaximumNArgs(1),
	}
	var l lab.Launch
	var node lab.Node
	addDirFlag(cmd, &l.Dir)
	f := cmd.Flags()
	f.IntVar(&l.BasePort, "base-port", lab.BasePort, "give each node the control port `N` + ID")
	f.BoolVar(&l.WriteOnly, "write-only", false, "write the directory, and run nothing")
	flags := addNodeFlags(cmd, &node)
	cobra.CheckErr(f.MarkHidden("metrics"))

	cmd.RunE = func(cmd *cobra.Command, args []string) (err error) {
		if f.Changed("metrics") {
			return usagef("the nodes cannot share one --metrics address; use --write-only, and add it to a node's script")
		}
		if _, err := flags.config(); err != nil {
			return err
		}
		if _, set := os.LookupEnv(passwordEnv); set && !f.Changed("password-file") {
			l.Secrets = []string{passwordEnv}
		}
		if f.Changed("key-file") {
			if flags.keyPath, err = filepath.Abs(flags.keyPath); err != nil {
				return err
			}
		}
		if f.Changed("password-file") { // the nodes run in another directory
			if flags.passwordFile, err = filepath.Abs(flags.passwordFile); err != nil {
				return err
			}
		}
		if l.Program, err = os.Executable(); err != nil {
			return err
		}
		l.Graph, l.Values, l.Rounds, l.Room = node.Graph, node.Values, node.Rounds, append(args, "")[0]
		l.Flags = givenFlags(f, "dir", "base-port", "write-only", "graph", "nodes", "edges", "seed", "values", "rounds")
		return labError(l.Run(cmd.Context(), cmd.OutOrStdout()))
	}
	return cmd
}

// givenFlags writes the flags that were given, but for some, as arguments again.
func givenFlags(flags *pflag.FlagSet, except ...string) (args []string) {
	flags.Visit(func(f *pflag.Flag) {
		if slices.Contains(except, f.Name) {
			return
		}
		values := []string{f.Value.String()}
		if list, ok := f.Value.(pflag.SliceValue); ok {
			values = list.GetSlice()
		}
		for _, v := range values {
			args = append(args, "--"+f.Name+"="+v)
		}
	})
	return args
}

// newLaunchedCommand makes a command that controls the nodes of a launch.
func newLaunchedCommand(use, short string, run func(*cobra.Command, lab.Launched) error) *cobra.Command {
	cmd := &cobra.Command{Use: use, Short: short, Args: cobra.NoArgs}
	var l lab.Launched
	addDirFlag(cmd, &l.Dir)
	logger := addTraceFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		l.Logger = logger()
		return labError(run(cmd, l))
	}
	return cmd
}

func newLabStartCommand() *cobra.Command {
	start := newLaunchedCommand("start", "Start the launched nodes, and an experiment on them", func(cmd *cobra.Command, l lab.Launched) error {
		return l.Startup(cmd.Context(), cmd.OutOrStdout())
	})
	start.Long = `Start waits until the nodes of "clique lab launch" are in one view, and has each
greet its neighbours. Its subcommands then begin an experiment, which shows in the panes.`
	start.Example = `  clique lab start rumor --from 1 --threshold 2 --text news
  clique lab start elect --candidates 1,4,6`

	var from, threshold *int
	var text *string
	rumor := newLaunchedCommand("rumor", "Spread a rumor", func(cmd *cobra.Command, l lab.Launched) error {
		return l.Rumor(cmd.Context(), cmd.OutOrStdout(), *from, *threshold, *text)
	})
	from, threshold = addRumorFlags(rumor)
	text = rumor.Flags().String("text", "rumor", "the rumor's `TEXT`; a node passes each on only once")

	var candidates *[]int
	elect := newLaunchedCommand("elect", "Elect a leader, and agree on a value", func(cmd *cobra.Command, l lab.Launched) error {
		return l.Elect(cmd.Context(), cmd.OutOrStdout(), *candidates)
	})
	candidates = addCandidatesFlag(elect)

	start.AddCommand(rumor, elect)
	return start
}

func newLabStopCommand() *cobra.Command {
	return newLaunchedCommand("stop", "Stop the launched nodes, and close their panes", func(cmd *cobra.Command, l lab.Launched) error {
		return l.Stop(cmd.Context(), cmd.OutOrStdout())
	})
}
