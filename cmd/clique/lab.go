//go:build !router

package main

import (
	"errors"
	"log/slog"

	"github.com/spf13/cobra"

	"github.com/clique-mesh/clique/cmd/clique/internal/lab"
	"github.com/clique-mesh/clique/cmd/internal/cli"
)

const (
	labValues = 5
	labRounds = 100
)

func newLabCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "lab",
		Short: "Study rumors, elections and agreement on a neighbour graph",
		Long: `Lab runs classic distributed algorithms among nodes that talk only to their
neighbours in a graph. Rumor, elect, agree and sweep run every node in this
process and use no network. Node runs one on a real network, and send controls it.
Launch runs a whole graph of those in tmux, and start and stop control them.`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error { return cmd.Help() },
	}
	cmd.AddCommand(newLabRumorCommand(), newLabElectCommand(), newLabAgreeCommand(), newLabSweepCommand(),
		newLabNodeCommand(), newLabSendCommand(), newLabLaunchCommand(), newLabStartCommand(), newLabStopCommand())
	return cmd
}

// labError gives the lab's usage errors their exit status.
func labError(err error) error {
	if errors.Is(err, lab.ErrUsage) {
		return usageError{err}
	}
	return err
}

func addGraphFlags(cmd *cobra.Command, g *lab.Graph) {
	f := cmd.Flags()
	f.StringVar(&g.File, "graph", "", "read the graph from the Graphviz DOT `FILE`")
	f.IntVar(&g.Nodes, "nodes", 0, "draw a random connected graph of `N` nodes")
	f.IntVar(&g.Edges, "edges", 0, "give the random graph `M` edges (default twice the nodes)")
	f.Uint64Var(&g.Seed, "seed", 1, "draw the graph and the preferences from seed `S`")
	cobra.CheckErr(cmd.MarkFlagFilename("graph", "dot", "gv"))
	cmd.PreRunE = func(*cobra.Command, []string) error {
		if (g.File != "") == f.Changed("nodes") || g.File != "" && f.Changed("edges") {
			return errors.New("give either --graph FILE, or --nodes N and --edges M")
		}
		if !f.Changed("edges") {
			g.Edges = min(2*g.Nodes, g.Nodes*(g.Nodes-1)/2)
		}
		return nil
	}
}

// addTraceFlag is --verbose for the commands that join no real room.
func addTraceFlag(cmd *cobra.Command) (logger func() *slog.Logger) {
	verbose := cmd.Flags().Bool("verbose", false, "report each message, with its id, on stderr")
	return func() *slog.Logger {
		if *verbose {
			return cli.NewLogger(cmd.ErrOrStderr(), slog.LevelInfo)
		}
		return cli.NewLogger(cmd.ErrOrStderr(), slog.LevelWarn)
	}
}

// addNodeFlags adds the flags that all the real nodes of a graph have in common.
func addNodeFlags(cmd *cobra.Command, node *lab.Node) *roomFlags {
	addGraphFlags(cmd, &node.Graph)
	f := cmd.Flags()
	f.IntVar(&node.Values, "values", labValues, "prefer a random value from 1 to `M`")
	f.IntVar(&node.Rounds, "rounds", labRounds, "as leader, give up after `N` rounds; 0 starts no agreement")
	f.BoolVar(&node.JSON, "json", false, "print what a node learns as one JSON object a line")
	flags := addRoomFlags(cmd)
	f.Lookup("name").Usage = "the `NAME` shown to the others, before #ID (default node)"
	f.Lookup("verbose").Usage = "report changes of state, and each message with its id, on stderr"
	return flags
}

func newLabNodeCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "node [ROOM]",
		Short: "Run one node on a real network",
		Long: `Node joins a room, "lab" by default, as one node of a graph, and prints what it
learns. It takes commands on a TCP port: see "clique lab send".`,
		Example: "  clique lab node --graph g.dot --id 1",
		Args:    cobra.MaximumNArgs(1),
	}
	var node lab.Node
	f := cmd.Flags()
	f.IntVar(&node.ID, "id", 0, "be node `ID` of the graph")
	f.StringVar(&node.Listen, "listen", "", "take commands at `[HOST]:PORT` (default 127.0.0.1, and 4000 + ID)")
	f.IntVar(&node.Prefer, "prefer", 0, "prefer `VALUE` in place of a random one")
	cobra.CheckErr(cmd.MarkFlagRequired("id"))
	flags := addNodeFlags(cmd, &node)

	cmd.RunE = func(cmd *cobra.Command, args []string) (err error) {
		if node.Config, err = flags.config(); err != nil {
			return err
		}
		node.Room, node.Join = append(args, "lab")[0], flags.joinWith
		return labError(node.Run(cmd.Context(), cmd.OutOrStdout()))
	}
	return cmd
}

func newLabSendCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "send",
		Short: "Send one message to a node's control port",
		Example: `  clique lab send --connect 127.0.0.1:4001 --type CONTROL --payload STARTUP
  clique lab send --connect 127.0.0.1:4001 --type CONTROL --payload 'DISTRIBUTE RUMOR 2;news'
  clique lab send --connect 127.0.0.1:4001 --type CONSENSUS --payload coordinator
  clique lab send --connect 127.0.0.1:4001 --type CONTROL --payload SHUTDOWN`,
		Args: cobra.NoArgs,
	}
	var c lab.Command
	f := cmd.Flags()
	f.StringVar(&c.Address, "connect", "", "the node's control port, as `HOST:PORT`")
	f.StringVar(&c.Type, "type", "CONTROL", "the message's `TYPE`: CONTROL, DISCOVERY, RUMOR or CONSENSUS")
	f.StringVar(&c.Payload, "payload", "", "the message's `TEXT`")
	f.IntVar(&c.From, "from", 0, "speak as the neighbour `ID` (default: as no node)")
	cobra.CheckErr(errors.Join(cmd.MarkFlagRequired("connect"), cmd.MarkFlagRequired("payload")))
	logger := addTraceFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		if !f.Changed("from") {
			c.From = -1
		} else if c.From < 0 {
			return usagef("--from must be a node's id, not %d", c.From)
		}
		c.Logger = logger()
		return labError(c.Send(cmd.Context(), cmd.OutOrStdout()))
	}
	return cmd
}
