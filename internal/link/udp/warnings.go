package udp

import (
	"errors"
	"log/slog"
	"slices"
	"sync"
)

const maxWarnings = 64

// The warnings that others look for.
const (
	CannotList = "cannot list the interfaces"
	CannotSend = "cannot send"
	waiting    = "waiting for a network"
)

// A Warning is something that went wrong without stopping the carrier.
type Warning struct {
	What  string // a fixed phrase
	Where string // an interface, a peer, or empty
	Cause error
}

// repeats reports whether a reader of o would learn nothing from w. One wait is like another.
func (w Warning) repeats(o Warning) bool {
	return w.What == o.What && w.Where == o.Where && (w.What == waiting || w.Cause.Error() == o.Cause.Error())
}

// warnings logs each distinct failure once.
type warnings struct {
	log  *slog.Logger
	mu   sync.Mutex
	seen []Warning
}

func (w *warnings) add(what, where string, err error) {
	warning := Warning{what, where, rootCause(err)}
	w.mu.Lock()
	fresh := len(w.seen) < maxWarnings && !slices.ContainsFunc(w.seen, warning.repeats)
	if fresh {
		w.seen = append(w.seen, warning)
	}
	w.mu.Unlock()
	if fresh && where == "" {
		w.log.Warn(what + ": " + warning.Cause.Error())
	} else if fresh {
		w.log.Warn(what, "where", where, "cause", warning.Cause.Error())
	}
}

func (w *warnings) list() []Warning {
	w.mu.Lock()
	defer w.mu.Unlock()
	return slices.Clone(w.seen)
}

// rootCause strips the outer layers of an error. They name ports and
// addresses, which would make every failure distinct.
func rootCause(err error) error {
	for inner := err; inner != nil; inner = errors.Unwrap(err) {
		err = inner
	}
	return err
}
