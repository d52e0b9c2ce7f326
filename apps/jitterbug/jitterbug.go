// Package jitterbug passes a token round a ring of nodes that may crash, split
// and merge. The holder advances the token's data with the application's Next
// function; where two histories meet, Merge joins them.
//
// [Run] uses a Clique room, whose views keep the ring to one token. [RunNative]
// sends the same bytes by the protocol's own UDP broadcast and TCP.
//
// The protocol (ring, room and subnet) is pure. Only the native carrier has sockets.
package jitterbug

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"time"

	"github.com/clique-mesh/clique"
	"github.com/clique-mesh/clique/apps/internal/pump"
)

// MaxData is the most bytes that a token carries.
const MaxData = 1 << 20

// Errors for [errors.Is].
var (
	// ErrConfig means that a Config or Native is not valid.
	ErrConfig = errors.New("jitterbug: invalid configuration")
	// ErrTooLarge means that Next or Merge returned more than MaxData bytes.
	ErrTooLarge = errors.New("jitterbug: the token's data is larger than 1 MiB")
)

// Config describes one node. Its functions are called one at a time, and the
// ring may be waiting meanwhile, so they should be brief. They must not change
// their arguments, which come from the network and may hold anything.
type Config struct {
	// Data is what the node starts from.
	Data []byte
	// Next takes one turn: it returns the data that follows.
	Next func(data []byte) []byte
	// Merge joins two histories. It should be commutative, associative and
	// idempotent, and Merge(d, Next(d)) should be Next(d).
	Merge func(ours, theirs []byte) []byte

	// Hold is how long a turn keeps the token. The default is 200 ms.
	Hold time.Duration
	// Lose exercises recovery: in a ring of N nodes, one turn in N × Lose drops
	// the token instead. It is 0 for never, or at least 2.
	Lose int

	// Observe, if set, is told of every turn and change of state.
	Observe func(Status)
	// Logger gets failures of other nodes and of the network. Nil is silent.
	Logger *slog.Logger
}

// A State is a node's part in the ring.
type State string

// The states.
const (
	Orphan State = "orphan" // looks for the token, and makes one if there is none
	Waiter State = "waiter" // waits for the token
	Leader State = "leader" // holds the token
)

// Status is a node's state just after a change.
type Status struct {
	State  State
	Token  int32  // the id of the token that the node knows, above 0
	Nodes  int    // on its list, itself included
	Data   []byte // must not be changed
	Merged bool   // Merge has just been called
	Turn   bool   // Next has just been called
}

// Run takes part in the ring of g's room until ctx ends or something fails, and
// returns the cause. It must be g's only reader, from the first event on. Leave
// or close g afterwards: the view without this node is what replaces its token.
func Run(ctx context.Context, g *clique.Group, cfg Config) error {
	cfg, err := cfg.complete()
	if err != nil {
		return err
	}
	r, calls := newRoom(cfg, newRand()), make(chan pump.Call, 1)
	r.looking = true
	ctx, stop := context.WithCancel(ctx)
	defer stop()
	go func() {
		select {
		case <-g.Discovered():
			calls <- func(time.Duration) { r.looking = false }
		case <-ctx.Done():
		}
	}()
	return pump.Run(ctx, g, r, calls, cfg.Logger)
}

// complete checks c and fills in the defaults.
func (c Config) complete() (Config, error) {
	switch {
	case c.Next == nil || c.Merge == nil:
		return c, fmt.Errorf("%w: Next and Merge are needed", ErrConfig)
	case c.Hold < 0 || c.Hold > time.Hour:
		return c, fmt.Errorf("%w: hold is %v, not between 0 and 1h", ErrConfig, c.Hold)
	case c.Lose < 0 || c.Lose == 1:
		return c, fmt.Errorf("%w: lose is %d, neither 0 nor at least 2", ErrConfig, c.Lose)
	case len(c.Data) > MaxData:
		return c, ErrTooLarge
	}
	c.Hold = cmp.Or(c.Hold, 200*time.Millisecond)
	c.Logger = cmp.Or(c.Logger, slog.New(slog.DiscardHandler))
	if c.Observe == nil {
		c.Observe = func(Status) {}
	}
	return c, nil
}

func newRand() *rand.Rand { return rand.New(rand.NewPCG(rand.Uint64(), rand.Uint64())) }
