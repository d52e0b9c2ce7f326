// Package lab shows how news and leadership spread through a mesh: rumors, an
// echo election and pairwise agreement, among nodes that talk only to their
// neighbours in a graph. It is the body of "clique lab", and uses only the public
// API of packages clique and cliquetest.
//
// The algorithms are pure: node.go, rumor.go, election.go and agreement.go. A
// runner ties nodes to a member of a room. [Node] runs one with a control port;
// [Experiment] and [Sweep] run all of a graph's in one process; [Launch] runs each
// as a process in a tmux pane, and [Launched] controls those.
package lab

import (
	"errors"
	"fmt"
)

// ErrUsage marks an error in what was asked for, as opposed to a failure.
var ErrUsage = errors.New("lab: wrong usage")

type usageError struct{ error }

func (usageError) Is(target error) bool { return target == ErrUsage }

func usagef(format string, args ...any) error { return usageError{fmt.Errorf(format, args...)} }

func inRange(name string, value, least, most int) error {
	if value < least || value > most {
		return usagef("%s must be from %d to %d, not %d", name, least, most, value)
	}
	return nil
}
