//go:build router

package main

import "github.com/spf13/cobra"

const (
	buildName = " (router build)"
	buildNote = "This is the router build, with chat, doctor, pipe and rooms. The other commands, the full-screen chat,\n" +
		"--metrics and HTTPS are in the full build of clique."
)

func moreCommands() []*cobra.Command { return nil }
