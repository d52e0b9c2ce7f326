package request_test

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/clique-mesh/clique"
	"github.com/clique-mesh/clique/cliquetest"
	"github.com/clique-mesh/clique/request"
)

// Three sensors have a handler, and a display asks them.
func Example() {
	ctx, network := context.Background(), cliquetest.NewNetwork()
	complete, allThere := context.WithCancel(ctx)
	defer allThere()
	join := func(name string, handler request.Handler) (*clique.Group, *request.Dispatcher) {
		// On a real network, leave Config.Network out.
		g, err := clique.Join(ctx, "house", clique.Config{Name: name, Network: network.Host(name)})
		if err != nil {
			panic(err)
		}
		d, err := request.Open(g, request.Config{Handler: handler, OnEvent: func(ev clique.Event) {
			if v, ok := ev.(*clique.View); ok && name == "display" && len(v.Members) == 4 {
				allThere()
			}
		}})
		if err != nil {
			panic(err)
		}
		return g, d
	}
	sensor := func(reading string, err error) request.Handler {
		return func(context.Context, clique.Member, []byte) ([]byte, error) { return []byte(reading), err }
	}
	attic, _ := join("attic", sensor("24", nil))
	defer attic.Close()
	cellar, _ := join("cellar", sensor("11", nil))
	defer cellar.Close()
	shed, _ := join("shed", sensor("", errors.New("the probe is unplugged")))
	defer shed.Close()
	g, display := join("display", nil)
	defer g.Close()
	<-complete.Done()

	reading, err := display.Ask(ctx, attic.Self().ID, []byte("temperature"))
	fmt.Printf("the attic alone: %s, %v\n", reading, err)

	replies, err := display.AskAll(ctx, []byte("temperature"), request.All)
	var readings []string
	for _, r := range replies {
		if r.Err == nil {
			readings = append(readings, r.From.Name+" "+string(r.Data))
		}
	}
	slices.Sort(readings)
	fmt.Println(readings)
	fmt.Println(err)
	// Output:
	// the attic alone: 24, <nil>
	// [attic 24 cellar 11]
	// shed: request: the handler failed: "the probe is unplugged"
}
