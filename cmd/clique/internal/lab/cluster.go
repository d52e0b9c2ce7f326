package lab

import (
	"context"
	"errors"
	"log/slog"
	"math/rand/v2"
	"slices"
	"strconv"
	"sync"
	"sync/atomic"
	"time"

	"github.com/clique-mesh/clique"
	"github.com/clique-mesh/clique/cliquetest"
)

const (
	// patience replaces the failure time. Nothing fails in one process, but a large
	// graph on a small machine keeps a member waiting for the processor.
	patience = time.Minute
	// clusterMembers share the nodes between them. Every member of a room handles
	// every packet, so with one for each node a message would cost as much as the graph is large.
	clusterMembers = 8
)

// A cluster runs all the nodes of a graph on a few members, which are in one view
// on the in-memory network. Several experiments can run on it, one after another.
type cluster struct {
	ids     []int
	runners []*runner
	running sync.WaitGroup

	pending atomic.Int64 // messages that are sent and not yet handled; before that, members without the full view
	sent    atomic.Int64
	quiet   chan struct{}
	broken  chan struct{} // a member has lost the full view
}

func startCluster(ctx context.Context, ids []int, log *slog.Logger) (*cluster, error) {
	c := &cluster{ids: ids, quiet: make(chan struct{}, 1), broken: make(chan struct{}, 1)}
	named := ids[:min(len(ids), clusterMembers)]
	guests := map[int][]int{}
	for i, id := range ids[len(named):] {
		host := named[i%len(named)]
		guests[host] = append(guests[host], id)
	}
	c.pending.Store(int64(len(named)))
	network := cliquetest.NewNetwork()
	network.SetDelay(0, 0) // on a long path, each round of agreement is thousands of steps, one after another
	for _, id := range named {
		g, err := clique.Join(ctx, "lab", clique.Config{
			Name: memberName("node", id), Network: network.Host(strconv.Itoa(id)),
			FailAfter: patience, StallAfter: patience,
		})
		if err != nil {
			c.close()
			return nil, err
		}
		r := newRunner(g, &node{id: id}, log, c.observer())
		r.guests, c.runners = guests, append(c.runners, r)
		c.running.Go(r.run)
	}
	if err := c.wait(ctx); err != nil {
		c.close()
		return nil, err
	}
	return c, nil
}

// runnerOf deals the nodes out in turn, as startCluster does.
func (c *cluster) runnerOf(id int) *runner {
	i, _ := slices.BinarySearch(c.ids, id)
	return c.runners[i%len(c.runners)]
}

func (c *cluster) observer() func(used, caused int, events []event) {
	whole := false
	return func(used, caused int, events []event) {
		for _, e := range events {
			switch {
			case e.Event != "view":
			case whole:
				signal(c.broken)
			case len(e.Nodes) == len(c.ids):
				whole = true
				used++
			}
		}
		c.sent.Add(int64(caused))
		c.count(caused - used)
	}
}

func (c *cluster) count(change int) {
	if change != 0 && c.pending.Add(int64(change)) == 0 {
		signal(c.quiet)
	}
}

func (c *cluster) wait(ctx context.Context) error {
	select {
	case <-c.quiet:
		return nil
	case <-c.broken:
		return errors.New("the view changed during the experiment; is the machine overloaded?")
	case <-ctx.Done():
		return ctx.Err()
	}
}

// run replaces the nodes, gives the starters a command, and waits until no
// message is left. It returns how many there were. The nodes are then at rest.
func (c *cluster) run(ctx context.Context, nodes []*node, starters []int, kind, payload string) (messages int, err error) {
	for _, n := range nodes {
		r := c.runnerOf(n.id)
		r.mu.Lock()
		n.enter(r.nodes[r.self].view, c.ids, nil)
		n.events, r.nodes[n.id] = nil, n
		r.mu.Unlock()
	}
	c.sent.Store(0)
	c.count(1)
	// Candidates in ascending order are an election's worst case, and in descending order its best.
	for _, i := range rand.New(rand.NewPCG(1, 1)).Perm(len(starters)) {
		start := envelope{ID: newUUID(), From: outside, To: starters[i], Type: kind, Payload: payload}
		err = errors.Join(err, c.runnerOf(start.To).command(start))
	}
	c.count(-1)
	err = errors.Join(err, c.wait(ctx))
	return int(c.sent.Load()), err
}

func (c *cluster) close() {
	for _, r := range c.runners {
		c.running.Go(func() { r.group.Close() })
	}
	c.running.Wait()
}
