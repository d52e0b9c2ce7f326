package state_test

import (
	"context"
	"fmt"
	"io"
	"strings"
	"sync/atomic"

	"github.com/clique-mesh/clique"
	"github.com/clique-mesh/clique/cliquetest"
	"github.com/clique-mesh/clique/state"
)

// A counter counts messages.
type counter struct{ n atomic.Int64 }

func (c *counter) Apply(ev clique.Event) error {
	if _, ok := ev.(*clique.Message); ok {
		c.n.Add(1)
	}
	return nil
}

func (c *counter) Snapshot() (io.WriterTo, error) {
	return strings.NewReader(fmt.Sprint(c.n.Load())), nil
}

// Merge takes the highest count of any side.
func (c *counter) Merge(sides []state.Side, _ []clique.Member) error {
	for _, side := range sides {
		if side.State == nil {
			continue // our own
		}
		var n int64
		if _, err := fmt.Fscan(side.State, &n); err != nil {
			return err
		}
		c.n.Store(max(c.n.Load(), n))
	}
	return nil
}

// A late joiner gets the count so far, and then each later message once.
func Example() {
	ctx := context.Background()
	network := cliquetest.NewNetwork() // on a real network, leave Config empty
	count := func(host string, times int) *state.Group {
		c := new(counter)
		g, err := state.Join(ctx, "counter", c, state.Config{Group: clique.Config{Network: network.Host(host)}})
		if err != nil {
			panic(err)
		}
		if err := g.Sync(ctx); err != nil { // wait for the others' state
			panic(err)
		}
		fmt.Println(host, "starts at", c.n.Load())
		for range times {
			if err := g.Send(ctx, nil); err != nil {
				panic(err)
			}
		}
		if err := g.Sync(ctx); err != nil { // wait for our own messages
			panic(err)
		}
		fmt.Println(host, "counts to", c.n.Load())
		return g
	}
	defer count("a", 3).Close()
	defer count("b", 2).Close()
	// Output:
	// a starts at 0
	// a counts to 3
	// b starts at 3
	// b counts to 5
}
