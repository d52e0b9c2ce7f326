//go:build !router

package main

import "github.com/spf13/cobra"

const (
	buildName = ""
	buildNote = ""
)

// moreCommands are those that the router build leaves out. Their files have this one's build tag.
func moreCommands() []*cobra.Command {
	return []*cobra.Command{
		newKeyCommand(),
		newManualCommand(),
		newXMPPCommand(),
		newJitterbugCommand(),
		newRegisterCommand(),
		newLabCommand(),
	}
}
