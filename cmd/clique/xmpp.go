//go:build !router

package main

import (
	"context"
	"net"

	"github.com/spf13/cobra"

	"github.com/clique-mesh/clique"
	"github.com/clique-mesh/clique/apps/chat/xmpp"
	"github.com/clique-mesh/clique/cmd/internal/cli"
)

func newXMPPCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "xmpp --domain DOMAIN --secret-file FILE",
		Short: "Let XMPP clients into the chat's rooms",
		Long: `Xmpp connects to an XMPP server as a component, and serves the chat's rooms as
group chats: the room bar is bar@DOMAIN. It reconnects when the server restarts.

The password that a user gives is the room's password. If the gateway has one of
its own, all its rooms are private and users must give that one.`,
		Example: `  clique xmpp --server 127.0.0.1:5347 --domain mesh.localhost --secret-file /etc/prosody/clique.secret`,
		Args: func(_ *cobra.Command, args []string) error {
			if len(args) > 0 {
				return usagef("xmpp takes no arguments; its users choose the rooms")
			}
			return nil
		},
	}
	flags := addRoomFlags(cmd)
	var opt xmpp.Options
	cmd.Flags().StringVar(&opt.Server, "server", "127.0.0.1:5347", "the `HOST:PORT` at which the XMPP server listens for components")
	cmd.Flags().StringVar(&opt.Domain, "domain", "", "the component's `DOMAIN`, as the server has it")
	secretFile := cmd.Flags().String("secret-file", "", "read the component's secret from `FILE`")

	cmd.RunE = func(cmd *cobra.Command, _ []string) (err error) {
		if opt.Domain == "" || *secretFile == "" {
			return usagef("xmpp needs --domain and --secret-file")
		}
		if cmd.Flags().Changed("key-file") {
			return usagef("xmpp checks the passwords that its users give, so it takes --password-file and not --key-file")
		}
		if opt.Secret, err = cli.ReadPassword(*secretFile); err != nil {
			return usagef("--secret-file: %w", err)
		}
		if opt.Config, err = flags.config(); err != nil {
			return err
		}
		if flags.metrics != "" { // or the first user to enter a room would be the one to find out
			listener, err := net.Listen("tcp", flags.metrics)
			if err != nil {
				return usagef("--metrics: %w", err)
			}
			listener.Close()
		}
		opt.Join = func(ctx context.Context, room string, cfg clique.Config) (*clique.Group, error) {
			g, err := flags.joinWith(ctx, room, cfg)
			flags.metrics = "" // one address serves the metrics of one room, the first
			return g, err
		}
		return xmpp.Run(cmd.Context(), opt)
	}
	return cmd
}
