package main

import (
	"errors"
	"io"
	"time"

	"github.com/spf13/cobra"

	"github.com/clique-mesh/clique/cmd/clique/internal/doctor"
	"github.com/clique-mesh/clique/internal/link/udp"
)

func newDoctorCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "doctor [ROOM]",
		Short: "Find out why two hosts do not see each other",
		Long: `Doctor looks at this host's network, probes the members of ROOM (default lobby)
without joining, and says who hears whom and what to try. The other host needs a
member of the room, or a doctor running at the same time.

Give it the flags that you give the member. It exits with 1 if it finds a problem.`,
		Example: `  clique doctor                          # against running members
  clique doctor --for 30s                # on both hosts at once
  clique doctor --peer 192.168.1.20      # does unicast get through?`,
		Args: func(cmd *cobra.Command, args []string) error {
			if len(args) == 0 {
				return nil
			}
			return oneRoom(cmd, args)
		},
	}
	length := cmd.Flags().Duration("for", 5*time.Second, "listen for `DURATION`, or until Ctrl-C")
	flags := addSomeRoomFlags(cmd, "iface", "ipv4", "ipv6", "port", "password-file", "key-file", "peer")

	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		if *length < time.Second {
			return usagef("--for must be at least 1s, not %v", *length)
		}
		cfg, err := flags.config()
		if err != nil {
			return err
		}
		room := append(args, "lobby")[0]
		if cfg, err = flags.keyed(room, cfg); err != nil {
			return err
		}
		exam, err := doctor.Open(cmd.Context(), doctor.Config{Password: cfg.Password, Key: cfg.Key, Network: udp.Config{
			Room: room, Interfaces: cfg.Interfaces, IPv4: cfg.IPv4, IPv6: cfg.IPv6, Port: cfg.Port, Peers: cfg.Peers,
		}})
		if errors.Is(err, udp.ErrConfig) {
			return usageError{err}
		} else if err != nil {
			return err
		}
		cmd.PrintErrf("Listening for %v...\n", *length)
		report := exam.Run(cmd.Context(), *length)
		if _, err := io.WriteString(cmd.OutOrStdout(), report.String()); err != nil {
			return err
		}
		return report.Err()
	}
	return cmd
}
