package leader_test

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"sync"

	"github.com/clique-mesh/clique"
	"github.com/clique-mesh/clique/apps/leader"
	"github.com/clique-mesh/clique/cliquetest"
)

// Three machines elect a leader. When it stops, another takes over with a greater token.
func Example() {
	dir, err := os.MkdirTemp("", "leader")
	if err != nil {
		panic(err)
	}
	defer os.RemoveAll(dir)
	network := cliquetest.NewNetwork() // on a real network, leave Group.Network out
	voters := []string{"a", "b", "c"}

	type term struct {
		token uint64
		stop  func() // the leader's machine
	}
	terms := make(chan term)
	var machines sync.WaitGroup
	defer machines.Wait()
	for _, name := range voters {
		ctx, stop := context.WithCancel(context.Background())
		defer stop()
		cfg := leader.Config{
			Group:  clique.Config{Name: name, Network: network.Host(name)},
			Voters: voters,
			Dir:    filepath.Join(dir, name),
		}
		machines.Go(func() {
			err := leader.Run(ctx, "scheduler", cfg, func(ctx context.Context, token uint64) error {
				select {
				case terms <- term{token, stop}:
				case <-ctx.Done():
				}
				<-ctx.Done() // a real leader works until then
				return nil
			})
			if ctx.Err() == nil {
				panic(err)
			}
		})
	}

	first := <-terms
	first.stop()
	second := <-terms
	fmt.Println("the token has grown:", second.token > first.token)
	// Output: the token has grown: true
}
