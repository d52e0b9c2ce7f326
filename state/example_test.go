package state_test

import (
	"bytes"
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

// A document is a replica of some bytes. The longest wins a merge.
type document struct {
	text   []byte
	merged chan struct{}
}

func (*document) Apply(clique.Event) error { return nil }

func (d *document) Snapshot() (io.WriterTo, error) { return bytes.NewReader(d.text), nil }

func (d *document) Merge(sides []state.Side, _ []clique.Member) error {
	for _, side := range sides {
		if side.State == nil {
			continue // our own
		}
		text, err := io.ReadAll(side.State)
		if err != nil {
			return err
		}
		if len(text) > len(d.text) {
			d.text = text
		}
	}
	select {
	case d.merged <- struct{}{}:
	default:
	}
	return nil
}

// Two members start from files that differ a little. Merge gets the whole of the
// other's, though little of it has crossed the network.
func Example_similarStates() {
	ctx, network := context.Background(), cliquetest.NewNetwork()
	var old []byte
	for i := range 100_000 {
		old = fmt.Appendf(old, "line %d\n", i)
	}
	edited := bytes.Replace(old, []byte("line 5000\n"), []byte("line 5000, corrected\n"), 1)

	var groups []*state.Group
	documents := []*document{{old, make(chan struct{}, 1)}, {edited, make(chan struct{}, 1)}}
	for i, d := range documents {
		g, err := state.Join(ctx, "document", d, state.Config{Group: clique.Config{Network: network.Host(fmt.Sprint(i))}})
		if err != nil {
			panic(err)
		}
		defer g.Close()
		groups = append(groups, g)
	}
	<-documents[0].merged
	groups[0].Close()
	if err := groups[0].Wait(); err != nil { // the replica is no longer in use
		panic(err)
	}
	fmt.Println("it has the correction:", bytes.Equal(documents[0].text, edited))
	fmt.Println("under a tenth was sent:", groups[1].Stats().Sent.Bytes < uint64(len(edited)/10))
	// Output:
	// it has the correction: true
	// under a tenth was sent: true
}
