package main

import (
	"context"
	"io"
	"strings"
	"unicode"

	"github.com/spf13/cobra"

	"github.com/clique-mesh/clique"
	"github.com/clique-mesh/clique/apps/chat"
	"github.com/clique-mesh/clique/cmd/internal/cli"
)

func newChatCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "chat [ROOM...]",
		Short: "Chat with the people nearby",
		Long: `Chat with the people on the local network. The default room is lobby.

On a terminal the chat fills the screen; otherwise it reads and writes plain lines.
Type /help for its commands.`,
		Example: `  clique chat
  clique chat --name ann kitchen garden
  clique chat --web 0.0.0.0:8080
  echo "dinner is ready" | clique chat`,
	}
	flags := addRoomFlags(cmd)
	cmd.Flags().Lookup("name").Usage = "your nickname, a `NAME` whose spaces become _ (default: the last /nick, or your login name)"
	var opt chat.Options
	cmd.Flags().BoolVar(&opt.NoHistory, "no-history", false, "store nothing; your identity lasts for this run")
	cmd.Flags().StringVar(&opt.Web, "web", "", "also serve a page for browsers at `ADDR`: PORT for this machine, 0.0.0.0:PORT for phones")
	cmd.Flags().StringVar(&opt.WebCert, "web-cert", "", "serve the page over HTTPS, with the certificate in `FILE`")
	cmd.Flags().StringVar(&opt.WebKey, "web-key", "", "the `FILE` with that certificate's private key")
	cmd.Flags().BoolVar(&opt.Plain, "plain", false, "read and write plain lines even on a terminal, as for a screen reader")
	cmd.Flags().BoolVar(&opt.Stay, "stay", false, "keep listening at the end of stdin")

	cmd.RunE = func(cmd *cobra.Command, rooms []string) error {
		cfg, err := flags.config()
		if err != nil {
			return err
		}
		if (opt.WebCert == "") != (opt.WebKey == "") || opt.WebCert != "" && opt.Web == "" {
			return usagef("HTTPS takes all of --web, --web-cert and --web-key")
		}
		if len(rooms) == 0 {
			rooms = []string{"lobby"}
		}
		opt.Rooms, opt.Nick = rooms, cfg.Name
		if cfg.Password != "" || flags.keys != nil {
			opt.Secret = func(room string) ([]byte, error) {
				if _, err := flags.keyed(room, cfg); err != nil || flags.keys != nil {
					return flags.keys[room].chat, err
				}
				return chat.Secret(room, cfg.Password), nil
			}
		}
		cfg.Name = strings.Map(withoutDirection, cfg.Name) // a nickname loses these marks, but Join would refuse them
		opt.In, opt.Out, opt.Err = cmd.InOrStdin(), cmd.OutOrStdout(), cmd.ErrOrStderr()
		opt.Join = func(ctx context.Context, room string, log io.Writer) (*clique.Group, error) {
			cfg := cfg
			cfg.Logger = cli.NewLogger(log, flags.level())
			g, err := flags.joinWith(ctx, room, cfg)
			flags.metrics = "" // one address serves the metrics of one room, the first
			return g, err
		}
		opt.Similar = func(ctx context.Context, room string) []clique.Room { return similarRooms(ctx, cfg, room) }
		return chat.Run(cmd.Context(), opt)
	}
	return cmd
}

func withoutDirection(r rune) rune {
	if unicode.Is(unicode.Bidi_Control, r) {
		return -1
	}
	return r
}
