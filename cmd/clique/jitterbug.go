//go:build !router

package main

import (
	"context"
	"errors"
	"os"
	"time"

	"github.com/spf13/cobra"

	"github.com/clique-mesh/clique"
	"github.com/clique-mesh/clique/apps/jitterbug"
	"github.com/clique-mesh/clique/cmd/clique/internal/pi"
)

func newJitterbugCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "jitterbug [ROOM]",
		Short: "Pass a token round a ring that computes pi",
		Long: `Jitterbug joins a token ring, by default in the room "jitterbug". Whoever holds
the token adds one decimal of pi and prints it. Nodes may start, stop, split and
merge; the ring goes on from the furthest point that any of them reached.`,
		Example: `  clique jitterbug             # in several terminals, or on several hosts
  clique jitterbug --native    # the protocol's own UDP broadcast and TCP`,
		Args: cobra.MaximumNArgs(1),
	}
	cfg := jitterbug.Config{Next: pi.Next, Merge: pi.Merge}
	var native, asJSON bool
	f := cmd.Flags()
	f.BoolVar(&native, "native", false, "use UDP broadcast (port 30041) and TCP in place of a room")
	f.BoolVar(&asJSON, "json", false, "print turns and changes of state as JSON, one object a line")
	f.DurationVar(&cfg.Hold, "hold", 200*time.Millisecond, "keep the token for `DURATION` each turn")
	f.IntVar(&cfg.Lose, "lose", 0, "drop the token about once in `N` laps, to show recovery (default never)")
	flags := addRoomFlags(cmd)

	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		if cfg.Hold <= 0 {
			return usagef("--hold must be above 0, not %v", cfg.Hold)
		}
		where, err := flags.config()
		if err != nil {
			return err
		}
		ctx, stop := context.WithCancelCause(cmd.Context())
		defer stop(nil)
		printer := pi.NewPrinter(cmd.OutOrStdout(), asJSON, stop)
		defer printer.Close()
		cfg.Observe, cfg.Logger = printer.Observe, where.Logger

		if native {
			err = runNativeRing(ctx, cmd, args, where, cfg)
		} else {
			err = runRoomRing(ctx, flags, args, cfg)
		}
		if errors.Is(err, jitterbug.ErrConfig) {
			return usageError{err}
		} else if cmd.Context().Err() != nil {
			return nil
		}
		return err
	}
	return cmd
}

func runRoomRing(ctx context.Context, flags *roomFlags, args []string, cfg jitterbug.Config) error {
	room := "jitterbug"
	if len(args) > 0 {
		room = args[0]
	}
	g, err := flags.join(ctx, room)
	if err != nil {
		return err
	}
	defer leaveSoon(g)
	return jitterbug.Run(ctx, g, cfg)
}

func runNativeRing(ctx context.Context, cmd *cobra.Command, args []string, where clique.Config, cfg jitterbug.Config) error {
	if len(args) > 0 {
		return usagef("--native has no rooms; use --port to keep rings apart")
	}
	for _, name := range []string{"name", "password-file", "key-file", "peer", "fail-after", "metrics"} {
		if cmd.Flags().Changed(name) {
			return usagef("--%s needs a room, and does not go with --native", name)
		}
	}
	if _, set := os.LookupEnv(passwordEnv); set {
		return usagef("%s is set, but --native cannot be private", passwordEnv)
	}
	return jitterbug.RunNative(ctx, jitterbug.Native{
		Interfaces: where.Interfaces, IPv4: where.IPv4, IPv6: where.IPv6, Port: where.Port,
	}, cfg)
}

// leaveSoon is for commands whose result does not hang on their last messages.
func leaveSoon(g *clique.Group) {
	ctx, cancel := context.WithTimeout(context.Background(), time.Second)
	defer cancel()
	_ = g.Leave(ctx) // says BYE even then
}
