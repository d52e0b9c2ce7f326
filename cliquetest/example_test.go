package cliquetest_test

import (
	"context"
	"fmt"
	"time"

	"github.com/clique-mesh/clique"
	"github.com/clique-mesh/clique/cliquetest"
)

// On a channel of 1 Mbit/s, 25 kB take at least a fifth of a second.
func ExampleNetwork_SetRate() {
	ctx, network := context.Background(), cliquetest.NewNetwork()
	network.SetRate(1_000_000)
	var members []*clique.Group
	for _, name := range []string{"a", "b"} {
		g, err := clique.Join(ctx, "radio", clique.Config{Network: network.Host(name)})
		if err != nil {
			panic(err)
		}
		defer g.Close()
		members = append(members, g)
	}
	a := members[0]
	for together := false; !together; {
		ev, err := a.Recv(ctx)
		if err != nil {
			panic(err)
		}
		view, ok := ev.(*clique.View)
		together = ok && len(view.Members) == 2
	}

	start := time.Now()
	if err := a.Send(ctx, make([]byte, 25_000)); err != nil {
		panic(err)
	}
	if _, err := a.Flush(ctx); err != nil {
		panic(err)
	}
	fmt.Println("slow:", time.Since(start) >= 200*time.Millisecond)
	// Output: slow: true
}
