package clique_test

import (
	"context"
	"fmt"

	"github.com/clique-mesh/clique"
	"github.com/clique-mesh/clique/cliquetest"
)

// One member sends, and another reads. The examples use an in-memory network;
// on a real one, leave Config.Network out.
func Example() {
	ctx, network := context.Background(), cliquetest.NewNetwork()
	a, err := clique.Join(ctx, "lobby", clique.Config{Name: "a", Network: network.Host("a")})
	if err != nil {
		panic(err)
	}
	defer a.Close()
	b, err := clique.Join(ctx, "lobby", clique.Config{Name: "b", Network: network.Host("b")})
	if err != nil {
		panic(err)
	}
	defer b.Close()

	// A member starts alone. What it sends before it has found the others, only it gets.
	<-a.Discovered()
	if err := a.Send(ctx, []byte("hello")); err != nil {
		panic(err)
	}

	for {
		ev, err := b.Recv(ctx)
		if err != nil {
			panic(err)
		}
		switch ev := ev.(type) {
		case *clique.View:
			fmt.Println("a view of", len(ev.Members))
		case *clique.Message:
			fmt.Printf("%s says %s\n", ev.From.Name, ev.Data)
			return
		}
	}
	// Output:
	// a view of 1
	// a view of 2
	// a says hello
}

// Messages sent at the same time, in total order, come in one sequence everywhere.
func ExampleGroup_SendWith_totalOrder() {
	ctx := context.Background()
	a, b := twoMembers()
	defer a.Close()
	defer b.Close()

	for _, g := range []*clique.Group{a, b} {
		if _, err := g.SendWith(ctx, []byte("mine"), clique.Options{Total: true}); err != nil {
			panic(err)
		}
	}
	fmt.Println("they agree on who was first:", nextMessage(a).From == nextMessage(b).From)
	// Output: they agree on who was first: true
}

// A line passes the bulk message that was sent before it.
func ExampleGroup_SendWith_bulk() {
	ctx := context.Background()
	a, b := twoMembers()
	defer a.Close()
	defer b.Close()

	photo := make([]byte, 4<<20)
	if _, err := a.SendWith(ctx, photo, clique.Options{Bulk: true}); err != nil {
		panic(err)
	}
	if err := a.Send(ctx, []byte("a photo is on its way")); err != nil {
		panic(err)
	}
	fmt.Printf("%s\n", nextMessage(b).Data)
	fmt.Println(len(nextMessage(b).Data)>>20, "MiB")
	// Output:
	// a photo is on its way
	// 4 MiB
}

// A direct message is delivered to one member. A stream tag says what a message is for.
func ExampleGroup_SendWith_direct() {
	const jobs, results = 1, 2
	ctx := context.Background()
	boss, worker := twoMembers()
	defer boss.Close()
	defer worker.Close()

	if _, err := boss.SendWith(ctx, []byte("6*7"), clique.Options{To: worker.Self().ID, Stream: jobs}); err != nil {
		panic(err)
	}
	job := nextMessage(worker)
	if _, err := worker.SendWith(ctx, []byte("42"), clique.Options{To: job.From.ID, Stream: results}); err != nil {
		panic(err)
	}
	result := nextMessage(boss) // not the job: a sender does not get its own direct messages
	fmt.Printf("%s on stream %d, direct: %t\n", result.Data, result.Stream, result.Direct)
	// Output: 42 on stream 2, direct: true
}

// A receipt tells who has a message.
func ExampleReceipt_Wait() {
	ctx := context.Background()
	a, b := twoMembers()
	defer a.Close()
	defer b.Close()

	receipt, err := a.SendWith(ctx, []byte("important"), clique.Options{})
	if err != nil {
		panic(err)
	}
	missing, err := receipt.Wait(ctx)
	if err != nil {
		panic(err)
	}
	fmt.Println("departed without acknowledging:", len(missing))
	// Output: departed without acknowledging: 0
}

// Before an act that cannot be undone, count who holds the message that announces it.
func ExampleReceipt_Holders() {
	const machines = 3 // a number that is fixed beforehand, not the size of a view
	ctx := context.Background()
	a, b := twoMembers()
	defer a.Close()
	defer b.Close()

	receipt, err := a.SendWith(ctx, []byte("opening the valve"), clique.Options{})
	if err != nil {
		panic(err)
	}
	holders, err := receipt.Holders(ctx)
	if err != nil {
		panic(err)
	}
	fmt.Println(len(holders), "hold it; a majority:", 2*len(holders) > machines)
	// Output: 2 hold it; a majority: true
}

// Leave loses nothing, and the others learn that it was no failure.
func ExampleGroup_Leave() {
	ctx := context.Background()
	a, b := twoMembers()
	defer b.Close()

	if err := a.Send(ctx, []byte("last words")); err != nil {
		panic(err)
	}
	if err := a.Leave(ctx); err != nil {
		panic(err)
	}

	fmt.Printf("%s\n", nextMessage(b).Data)
	ev, err := b.Recv(ctx)
	if err != nil {
		panic(err)
	}
	for _, d := range ev.(*clique.View).Left {
		fmt.Println(d.Name, d.Reason)
	}
	// Output:
	// last words
	// a left
}

// twoMembers returns members a and b, once they are in one view.
func twoMembers() (a, b *clique.Group) {
	ctx, network := context.Background(), cliquetest.NewNetwork()
	var members []*clique.Group
	for _, name := range []string{"a", "b"} {
		g, err := clique.Join(ctx, "lobby", clique.Config{Name: name, Network: network.Host(name)})
		if err != nil {
			panic(err)
		}
		members = append(members, g)
	}
	for _, g := range members {
		for together := false; !together; {
			ev, err := g.Recv(ctx)
			if err != nil {
				panic(err)
			}
			v, ok := ev.(*clique.View)
			together = ok && len(v.Members) == 2
		}
	}
	return members[0], members[1]
}

// nextMessage skips views.
func nextMessage(g *clique.Group) *clique.Message {
	for {
		ev, err := g.Recv(context.Background())
		if err != nil {
			panic(err)
		}
		if m, ok := ev.(*clique.Message); ok {
			return m
		}
	}
}
