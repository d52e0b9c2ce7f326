package main

import (
	"encoding/json"
	"fmt"
	"io"

	"github.com/spf13/cobra"

	"github.com/clique-mesh/clique"
	"github.com/clique-mesh/clique/cmd/internal/cli"
)

func newRoomsCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "rooms",
		Short: "List the open rooms nearby",
		Long: `Rooms asks by multicast which rooms have members nearby, and prints the size and
name of each. It joins none. Private rooms are not listed.`,
		Args: func(_ *cobra.Command, args []string) error {
			if len(args) > 0 {
				return usagef("rooms takes no arguments")
			}
			return nil
		},
	}
	asJSON := cmd.Flags().Bool("json", false, "print each room as a JSON object on a line")
	flags := addSomeRoomFlags(cmd, "iface", "ipv4", "ipv6", "port", "verbose")

	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		cfg, err := flags.config()
		if err != nil {
			return err
		}
		rooms, err := clique.Rooms(cmd.Context(), cfg)
		switch {
		case err != nil:
			return err
		case *asJSON:
			return printRoomsJSON(cmd.OutOrStdout(), rooms)
		case len(rooms) == 0:
			cmd.PrintErrln("clique: no open room answered; if you expected one, try clique doctor ROOM")
			return nil
		}
		text := []byte("MEMBERS  ROOM\n")
		for _, r := range rooms {
			text = fmt.Appendf(text, "%7d  %s\n", r.Members, cli.Printable(r.Name))
		}
		_, err = cmd.OutOrStdout().Write(text)
		return err
	}
	return cmd
}

func printRoomsJSON(w io.Writer, rooms []clique.Room) error {
	type line struct {
		Room    string `json:"room"`
		Members int    `json:"members"`
	}
	out := json.NewEncoder(w)
	out.SetEscapeHTML(false)
	for _, r := range rooms {
		if err := out.Encode(line{r.Name, r.Members}); err != nil {
			return err
		}
	}
	return nil
}

// addSomeRoomFlags is addRoomFlags for a command that looks at rooms without joining one.
func addSomeRoomFlags(cmd *cobra.Command, names ...string) *roomFlags {
	all := new(cobra.Command)
	flags := addRoomFlags(all)
	for _, name := range names {
		cmd.Flags().AddFlag(all.Flag(name))
	}
	flags.cmd, cmd.ValidArgsFunction = cmd, all.ValidArgsFunction
	return flags
}
