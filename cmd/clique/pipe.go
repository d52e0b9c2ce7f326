package main

import (
	"github.com/spf13/cobra"

	"github.com/clique-mesh/clique"
	"github.com/clique-mesh/clique/cmd/clique/internal/pipe"
)

func newPipeCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "pipe ROOM",
		Short: "Send each line of stdin to a room, and print every message",
		Long: `Pipe is netcat for a group. Each line of stdin is one message. Each delivered
message, its own included, goes to stdout unchanged, with a newline.

It looks for others before it reads. At the end of stdin it waits until the
group has its messages, and leaves.`,
		Example: `  clique pipe lobby --stay </dev/null    # listen
  echo hi | clique pipe lobby            # tell whoever is there
  clique pipe jobs --wait 3 <list.txt    # fail unless three members get it all`,
		Args: oneRoom,
	}
	var opt pipe.Options
	var order string
	f := cmd.Flags()
	f.IntVar(&opt.Wait, "wait", 1, "read no input until the view has `N` members, this one included")
	f.BoolVar(&opt.Stay, "stay", false, "keep listening at the end of stdin")
	f.BoolVar(&opt.JSON, "json", false, "print views and messages as JSON, one object a line")
	f.StringVar(&order, "order", "causal", "send in this `ORDER`: causal or total")
	cobra.CheckErr(cmd.RegisterFlagCompletionFunc("order",
		cobra.FixedCompletions([]string{"causal", "total"}, cobra.ShellCompDirectiveNoFileComp)))
	escaped := f.Bool("escaped", false, `read \xNN in ROOM as one byte, as systemd-escape writes it`)
	flags := addRoomFlags(cmd)

	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		if opt.Wait < 1 || opt.Wait > clique.MaxMembers {
			return usagef("--wait must be from 1 to %d, not %d", clique.MaxMembers, opt.Wait)
		}
		if opt.Total = order == "total"; !opt.Total && order != "causal" {
			return usagef("--order must be causal or total, not %q", order)
		}
		if *escaped {
			args[0] = unescape(args[0])
		}
		cfg, err := flags.config()
		if err != nil {
			return err
		}
		g, err := flags.joinWith(cmd.Context(), args[0], cfg)
		if err != nil {
			return err
		}
		defer hintIfAlone(cmd, g, cfg, args[0])()
		return pipe.Run(cmd.Context(), g, cmd.InOrStdin(), cmd.OutOrStdout(), opt)
	}
	return cmd
}
