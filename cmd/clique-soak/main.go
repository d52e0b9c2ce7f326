// Command clique-soak runs real Clique members on a private, faulty network and
// checks every guarantee. This package holds flags and wiring only.
package main

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"os/signal"
	"strings"
	"syscall"
	"time"

	"github.com/spf13/cobra"

	"github.com/clique-mesh/clique/cmd/internal/cli"
	"github.com/clique-mesh/clique/internal/testbed/rig"
	"github.com/clique-mesh/clique/internal/testbed/soak"
)

const (
	exitViolation   = 1
	exitUsage       = 2
	exitCannotRun   = 3
	exitInterrupted = 130
)

func main() {
	cfg := soak.Config{Progress: os.Stderr}
	cmd, started := newCommand(&cfg), false
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		if !cmd.Flags().Changed("seed") {
			cfg.Seed = rand.Uint64N(1e6)
		}
		if err := cfg.Validate(); err != nil {
			return err
		}
		started = true
		return run(cfg)
	}
	err := cmd.Execute()
	if err == nil {
		return
	}
	if errors.Is(err, context.Canceled) {
		os.Exit(exitInterrupted)
	}
	for line := range strings.SplitSeq(err.Error(), "\n") {
		fmt.Fprintln(os.Stderr, "clique-soak:", cli.Printable(line))
	}
	switch {
	case !started:
		fmt.Fprintln(os.Stderr, "Run 'clique-soak --help' for usage.")
		os.Exit(exitUsage)
	case errors.Is(err, soak.ErrViolation):
		os.Exit(exitViolation)
	default:
		os.Exit(exitCannotRun)
	}
}

func run(cfg soak.Config) error {
	if err := rig.Enter(); err != nil {
		return err
	}
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	summary, err := soak.Run(ctx, cfg)
	fmt.Print(summary)
	return err
}

func newCommand(cfg *soak.Config) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "clique-soak",
		Short: "Test Clique on a private, faulty network",
		Long: `Clique-soak runs "clique pipe" processes in network namespaces of its own, strikes
them with faults, and checks every guarantee. It needs Linux, iproute2 and
nftables, but not root. It touches no real interface and leaves nothing behind.

Exit status: 0 no violation, 1 a violation, 2 wrong usage, 3 it could not run,
130 interrupted.`,
		Example: `  clique-soak
  clique-soak --nodes 16 --duration 10m --loss 20 --faults split,oneway,kill,pause --seed 7 --report out.html
  clique-soak --nodes 9 --topology grid --ipv6 --bandwidth 6mbit --delay 5ms`,
		Args:          cobra.NoArgs,
		SilenceErrors: true,
		SilenceUsage:  true,
	}
	f := cmd.Flags()
	f.SortFlags = false
	f.IntVar(&cfg.Nodes, "nodes", 4, "run `N` hosts, with one member each")
	f.DurationVar(&cfg.Duration, "duration", time.Minute, "cause faults for `DURATION`; a calm phase follows")
	f.StringSliceVar(&cfg.Faults, "faults", []string{"all"}, "all, none, or a `LIST` of split, oneway, kill, pause, leave, wander")
	f.Uint64Var(&cfg.Seed, "seed", 0, "the `NUMBER` that picks the faults and the traffic (default random)")
	f.StringVar(&cfg.Topology, "topology", "full", "the `SHAPE` of who hears whom: full, chain or grid")
	f.Float64Var(&cfg.Loss, "loss", 0, "lose this `PERCENT` of frames at each receiver")
	f.StringVar(&cfg.Bandwidth, "bandwidth", "", "share one channel of this `SPEED`, such as 6mbit")
	f.StringVar(&cfg.UnicastBandwidth, "unicast-bandwidth", "", "send unicast on that channel at this `SPEED`, as Wi-Fi does")
	f.DurationVar(&cfg.Delay, "delay", 0, "hold every frame for `DURATION`")
	f.BoolVar(&cfg.IPv6, "ipv6", false, "give hosts only an IPv6 link-local address, in place of IPv4")
	f.BoolVar(&cfg.Unicast, "unicast", false, "block multicast, and give each member one --peer")
	f.BoolVar(&cfg.Private, "private", false, "use a room with a password")
	f.StringVar(&cfg.Order, "order", "causal", "send in this `ORDER`: causal, total, or mixed by host")
	f.Float64Var(&cfg.Rate, "rate", 10, "send `N` messages a second from each member")
	f.IntVar(&cfg.Size, "size", 100, "the size of a message in `BYTES`")
	f.IntVar(&cfg.MaxSize, "max-size", 8000, "one message in 50 has a random size up to these `BYTES`")
	f.DurationVar(&cfg.Settle, "settle", time.Minute, "give a group `DURATION` to recover on a perfect network")
	f.StringVar(&cfg.Report, "report", "", "write a self-contained HTML page to `FILE`")
	f.StringVar(&cfg.Logs, "logs", "", "always keep the logs, in `DIR` (default: a new directory, after a violation)")
	f.StringVar(&cfg.Binary, "clique", "", "the `PATH` of the clique command (default: beside this one, or on the PATH)")
	return cmd
}
