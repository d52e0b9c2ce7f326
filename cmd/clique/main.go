// Command clique talks to a group on the local network, with no server.
//
// This package holds flags and wiring only. Results go to stdout and diagnostics
// to stderr. The exit status is 0 for success, 1 for failure and 2 for wrong usage.
// A crash ends with SIGABRT.
package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"runtime/debug"
	"strings"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/clique-mesh/clique"
	"github.com/clique-mesh/clique/cmd/internal/cli"
)

// version is set by the linker in a release.
var version string

func newRootCommand() *cobra.Command {
	root := &cobra.Command{
		Use:           "clique",
		Short:         "Reliable group messaging on the local network, with no server",
		Version:       buildVersion() + buildName,
		SilenceErrors: true,
		SilenceUsage:  true,
	}
	root.Long = strings.TrimSpace(root.Short + "\n\n" + buildNote)
	root.Flags().Bool("version", false, "print the version") // without cobra's -v, which reads as verbose
	root.AddCommand(newChatCommand())
	root.AddCommand(newPipeCommand())
	root.AddCommand(newRoomsCommand())
	root.AddCommand(newDoctorCommand())
	root.AddCommand(moreCommands()...)
	return root
}

func main() {
	abortOnCrash()
	fitMemory()
	os.Exit(execute(untilSignal(), newRootCommand()))
}

// A usageError is a command's way to ask for exit status 2.
type usageError struct{ error }

func usagef(format string, args ...any) error { return usageError{fmt.Errorf(format, args...)} }

// execute runs the command line and returns the exit status.
func execute(ctx context.Context, root *cobra.Command) int {
	started := false // whatever fails before a command starts is wrong usage
	root.InitDefaultCompletionCmd()
	onStart(root, func() { started = true })
	cmd, err := root.ExecuteContextC(ctx)
	if err == nil || ctx.Err() != nil && errors.Is(err, context.Canceled) {
		return 0
	}
	if errors.Is(err, syscall.EPIPE) {
		return 1 // the reader has gone, as head does: not worth a message
	}
	for line := range strings.Lines(strings.TrimSpace(err.Error())) {
		if line = strings.TrimSpace(line); line != "" {
			root.PrintErrln("clique:", cli.Printable(strings.TrimPrefix(line, "clique: ")))
		}
	}
	if _, usage := errors.AsType[usageError](err); usage || !started || errors.Is(err, clique.ErrConfig) {
		if cmd == root && buildNote != "" {
			root.PrintErrln(buildNote)
		}
		root.PrintErrf("Run '%s --help' for usage.\n", cmd.CommandPath())
		return 2
	}
	return 1
}

// onStart makes every command call f once its flags and arguments are accepted.
func onStart(cmd *cobra.Command, f func()) {
	if cmd.HasParent() && !cmd.Runnable() {
		// Left alone, cobra answers a mistyped subcommand with help and success.
		cmd.Args, cmd.RunE = cobra.NoArgs, func(cmd *cobra.Command, _ []string) error { return cmd.Help() }
	}
	if run := cmd.RunE; run != nil {
		cmd.RunE = func(cmd *cobra.Command, args []string) error {
			f()
			return run(cmd, args)
		}
	}
	for _, sub := range cmd.Commands() {
		onStart(sub, f)
	}
}

func buildVersion() string {
	if info, ok := debug.ReadBuildInfo(); ok && version == "" {
		return info.Main.Version
	}
	return version
}
