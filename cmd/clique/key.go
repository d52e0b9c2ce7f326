//go:build !router

package main

import (
	"io"
	"strings"

	"github.com/spf13/cobra"

	"github.com/clique-mesh/clique/apps/chat"
	"github.com/clique-mesh/clique/internal/link/seal"
	"github.com/clique-mesh/clique/internal/wire"
)

func newKeyCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "key ROOM...",
		Short: "Print a private room's keys, for a machine with little memory",
		Long: `Turning a password into keys takes 19 MiB of memory, which a small router may not
have. Key does it here, and prints one line for each room. A member that is given
those lines with --key-file shares the room with those who have the password.

Guard the output as you do the password.`,
		Example: `  clique key --password-file password lobby | ssh root@router 'umask 077; cat >/etc/clique/keys'`,
		Args:    cobra.MinimumNArgs(1),
	}
	flags := addSomeRoomFlags(cmd, "password-file")

	cmd.RunE = func(cmd *cobra.Command, rooms []string) error {
		cfg, err := flags.config()
		if err != nil {
			return err
		}
		if cfg.Password == "" {
			return usagef("key needs the password, from --password-file or %s", passwordEnv)
		}
		var text strings.Builder
		for _, room := range rooms {
			if !wire.ValidName(room) {
				return usagef("a room's name is 1 to %d bytes of printable UTF-8, not %+q", wire.MaxName, room)
			}
			if _, err := flags.keyed(room, cfg); err != nil {
				return err
			}
			text.WriteString(roomKeys{seal.DeriveKey(room, cfg.Password), chat.Secret(room, cfg.Password)}.line(room))
		}
		_, err = io.WriteString(cmd.OutOrStdout(), text.String())
		return err
	}
	return cmd
}
