//go:build !router

package main

import (
	"cmp"
	"fmt"
	"io"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
)

const manualHead = `.TH CLIQUE 1 "" "clique %s" "User Commands"
.nh
.ad l
.SH NAME
clique \- reliable group messaging on the local network, with no server
.SH SYNOPSIS
.B clique
.I COMMAND
.RI [ FLAGS ]
.RI [ ARGUMENTS ]
.SH DESCRIPTION
Members of a room find each other by multicast, relay for each other, and agree on who is there.
Results go to stdout and diagnostics to stderr.
SIGINT or SIGTERM makes a member leave properly, and a second signal kills it.
.SH COMMANDS
`

const manualFoot = `.SH ENVIRONMENT
.TP
.B CLIQUE_PASSWORD
Makes the room private, unless a flag names a password or a key.
.TP
.B CLIQUE_OFFLOAD
If off, Linux is not asked to split and join datagrams.
.TP
.B GOMEMLIMIT
The memory to live within, such as 16MiB. Below 128MiB, windows and buffers shrink with it.
.TP
.B XDG_STATE_HOME
The chat keeps its key and histories in clique/chat under it. The default is \(ti/.local/state.
.SH EXIT STATUS
0 for success, 1 for a failure and 2 for wrong usage.
.SH SEE ALSO
The whole manual is in /usr/share/doc/clique.
`

// newManualCommand makes the manual page of the packages from the commands' own help, so that the two cannot differ.
func newManualCommand() *cobra.Command {
	return &cobra.Command{
		Use: "manual", Short: "Print the manual page, for man -l -", Hidden: true, Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			page := fmt.Sprintf(manualHead, roff(buildVersion())) + describe(cmd.Root().Commands()) + manualFoot
			_, err := io.WriteString(cmd.OutOrStdout(), page)
			return err
		},
	}
}

func describe(commands []*cobra.Command) string {
	var page strings.Builder
	for _, cmd := range commands {
		if !cmd.IsAvailableCommand() {
			continue
		}
		fmt.Fprintf(&page, ".SS %s\n", roff(cmd.UseLine()))
		if cmd.Name() == "completion" { // cobra's text for each shell is long, and is about installing what a package has installed
			fmt.Fprintf(&page, "%s: bash, fish, powershell or zsh.\n", roff(cmd.Short))
			continue
		}
		for paragraph := range strings.SplitSeq(cmp.Or(cmd.Long, cmd.Short+"."), "\n\n") {
			if strings.Contains("\n"+paragraph, "\n ") { // laid out by its author
				fmt.Fprintf(&page, ".PP\n.EX\n%s\n.EE\n", roff(paragraph))
			} else {
				fmt.Fprintf(&page, ".PP\n%s\n", roff(paragraph))
			}
		}
		cmd.LocalFlags().VisitAll(func(f *pflag.Flag) {
			if value, usage := pflag.UnquoteUsage(f); !f.Hidden {
				if value != "" && f.DefValue != "" && strings.Trim(f.DefValue, "[]0s") != "" {
					usage += " (default " + f.DefValue + ")"
				}
				fmt.Fprintf(&page, ".TP\n\\fB%s\\fR \\fI%s\\fR\n%s\n", roff("--"+f.Name), roff(value), roff(usage))
			}
		})
		if cmd.Example != "" {
			fmt.Fprintf(&page, ".PP\n.EX\n%s\n.EE\n", roff(cmd.Example))
		}
		page.WriteString(describe(cmd.Commands()))
	}
	return page.String()
}

// roff makes text mean itself. A line that starts with a full stop would be a request.
func roff(text string) string {
	return strings.NewReplacer(`\`, `\e`, "-", `\-`, "'", `\(aq`, `"`, `\(dq`, "`", `\(ga`, "\n.", "\n\\&.").Replace("\n" + text)[1:]
}
