//go:build !router

package main

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/clique-mesh/clique/apps/register"
	"github.com/clique-mesh/clique/cmd/clique/internal/follow"
)

func newRegisterCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "register",
		Short: "Keep one small value that a majority of voters agrees on",
		Long: `A register holds one value of up to 4 KiB, in the room of its name. A fixed list
of voters serves it. Any host may set, get and watch it. Only the side of a split
that has a majority of the voters can change it.`,
		Example: `  clique register serve channel --name v0 --voters v0,v1,v2 --state ./v0
  clique register set channel 11
  clique register get channel`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error { return cmd.Help() },
	}
	cmd.AddCommand(newRegisterServeCommand(), newRegisterSetCommand(), newRegisterGetCommand(), newRegisterWatchCommand())
	return cmd
}

func newRegisterServeCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "serve NAME --name VOTER --voters LIST --state DIR",
		Short: "Be one of the voters",
		Args:  oneRegister,
	}
	var cfg register.Config
	var initial, program string
	f := cmd.Flags()
	f.StringSliceVar(&cfg.Voters, "voters", nil, "the `LIST` of all voters' names, with commas; the same everywhere")
	f.StringVar(&cfg.Dir, "state", "", "keep this voter's state in `DIR`")
	f.StringVar(&initial, "initial", "", "propose `VALUE` while the register has none")
	f.StringVar(&program, "on-change", "", "run `PROGRAM` with the value as its argument, at the start and after each change")
	flags := addRoomFlags(cmd)
	f.Lookup("name").Usage = "this voter's `NAME`, one of --voters"

	cmd.RunE = func(cmd *cobra.Command, args []string) (err error) {
		if len(cfg.Voters) == 0 || cfg.Dir == "" || flags.cfg.Name == "" {
			return usagef("a voter needs --name, --voters and --state")
		}
		for i, name := range cfg.Voters {
			cfg.Voters[i] = strings.TrimSpace(name)
		}
		if f.Changed("initial") {
			cfg.Initial = []byte(initial)
		}
		if f.Changed("on-change") {
			if program, err = follow.FindProgram(program); err != nil {
				return usagef("--on-change: %w", err)
			}
		}
		return withRegister(cmd.Context(), flags, args[0], cfg, func(r *register.Register) error {
			return follow.Serve(cmd.Context(), r, program, cmd.ErrOrStderr())
		})
	}
	return cmd
}

func newRegisterSetCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "set NAME VALUE",
		Short: "Change the value, and wait until a majority has stored it",
		Args: func(_ *cobra.Command, args []string) error {
			if len(args) != 2 {
				return usagef("set takes the name of a register and one value, and got %d arguments", len(args))
			}
			if len(args[1]) > register.MaxValue {
				return usagef("the value has %d bytes, and a register holds %d", len(args[1]), register.MaxValue)
			}
			return nil
		},
	}
	return askRegister(cmd, func(ctx context.Context, r *register.Register, args []string) error {
		_, err := r.Set(ctx, []byte(args[1]))
		return err
	})
}

func newRegisterGetCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "get NAME", Short: "Print the value", Args: oneRegister}
	return askRegister(cmd, func(ctx context.Context, r *register.Register, args []string) error {
		v, err := r.Get(ctx)
		switch {
		case v.Epoch == 0 && err == nil:
			return fmt.Errorf("the register %q has no value yet", args[0])
		case v.Epoch == 0:
			return err
		case err != nil:
			follow.Warn(cmd.ErrOrStderr(), "the value may be out of date", err)
		}
		return follow.Print(cmd.OutOrStdout(), v)
	})
}

func newRegisterWatchCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "watch NAME", Short: "Print the value, and then each new one", Args: oneRegister}
	asJSON := cmd.Flags().Bool("json", false, "print each value and its epoch as JSON, one object a line")
	flags := addRoomFlags(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		return withRegister(cmd.Context(), flags, args[0], register.Config{}, func(r *register.Register) error {
			return follow.Watch(cmd.Context(), r, cmd.OutOrStdout(), *asJSON)
		})
	}
	return cmd
}

// askRegister makes cmd a client that asks one thing, within --timeout.
func askRegister(cmd *cobra.Command, ask func(context.Context, *register.Register, []string) error) *cobra.Command {
	timeout := cmd.Flags().Duration("timeout", 5*time.Second, "give up after `DURATION`")
	flags := addRoomFlags(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		if *timeout <= 0 {
			return usagef("--timeout must be above 0, not %v", *timeout)
		}
		ctx, cancel := context.WithTimeout(cmd.Context(), *timeout)
		defer cancel()
		err := withRegister(ctx, flags, args[0], register.Config{}, func(r *register.Register) error { return ask(ctx, r, args) })
		if errors.Is(err, context.Canceled) {
			return errors.New("interrupted: " + err.Error()) // not the success that a signal is to other commands
		}
		return err
	}
	return cmd
}

// withRegister joins a register's room for the time of use.
func withRegister(ctx context.Context, flags *roomFlags, name string, cfg register.Config, use func(*register.Register) error) error {
	where, err := flags.config()
	if err != nil {
		return err
	}
	g, err := flags.joinWith(ctx, name, where)
	if err != nil {
		return err
	}
	defer leaveSoon(g)
	cfg.Logger = where.Logger
	r, err := register.Open(g, cfg)
	if errors.Is(err, register.ErrConfig) || errors.Is(err, register.ErrTooLarge) {
		return usageError{err}
	} else if err != nil {
		return err
	}
	defer r.Close()
	return use(r)
}

func oneRegister(cmd *cobra.Command, args []string) error {
	if len(args) != 1 {
		return usagef("%s takes the name of one register, and got %d arguments", cmd.Name(), len(args))
	}
	return nil
}
