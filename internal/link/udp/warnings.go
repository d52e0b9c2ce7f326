package udp

import (
	"errors"
	"log/slog"
	"slices"
	"sync"
)

const maxWarnings = 64

// A Warning is something that went wrong without stopping the carrier.
type Warning struct {
	What  string // a fixed phrase
	Where string // an interface, a peer, or empty
	Cause string
}

// warnings logs each distinct failure once.
type warnings struct {
	log  *slog.Logger
	mu   sync.Mutex
	seen []Warning
}

func (w *warnings) add(what, where string, err error) {
	warning := Warning{what, where, rootCause(err).Error()}
	w.mu.Lock()
	fresh := len(w.seen) < maxWarnings && !slices.Contains(w.seen, warning)
	if fresh {
		w.seen = append(w.seen, warning)
	}
	w.mu.Unlock()
	if fresh && where == "" {
		w.log.Warn(what + ": " + warning.Cause)
	} else if fresh {
		w.log.Warn(what, "where", where, "cause", warning.Cause)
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
