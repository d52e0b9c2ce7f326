package lab

import (
	"context"
	"errors"
	"log/slog"
	"math/rand/v2"
	"strconv"
	"sync"
	"sync/atomic"
	"time"

	"github.com/clique-mesh/clique"
	"github.com/clique-mesh/clique/cliquetest"
)

// patience replaces the failure time. Nothing fails in one process, but a large
// graph on a small machine keeps a member waiting for the processor.
const patience = time.Minute

// A cluster is one member for each node, all in one view on the in-memory network.
// Several experiments can run on it, one after another.
type cluster struct {
	ids     []int
	runners map[int]*runner
	running sync.WaitGroup

	pending atomic.Int64 // messages that are sent and not yet handled; before that, nodes without the full view
	sent    atomic.Int64
	quiet   chan struct{}
	broken  chan struct{} // a node has lost the full view
}

func startCluster(ctx context.Context, ids []int) (*cluster, error) {
	c := &cluster{ids: ids, runners: map[int]*runner{}, quiet: make(chan struct{}, 1), broken: make(chan struct{}, 1)}
	c.pending.Store(int64(len(ids)))
	network := cliquetest.NewNetwork()
	for _, id := range ids {
		g, err := clique.Join(ctx, "lab", clique.Config{
			Name: memberName("node", id), Network: network.Host(strconv.Itoa(id)),
			FailAfter: patience, StallAfter: patience,
		})
		if err != nil {
			c.close()
			return nil, err
		}
		c.runners[id] = newRunner(g, &node{id: id}, slog.New(slog.DiscardHandler), c.observer())
		c.running.Go(c.runners[id].run)
	}
	if err := c.wait(ctx); err != nil {
		c.close()
		return nil, err
	}
	return c, nil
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
		r := c.runners[n.id]
		r.mu.Lock()
		n.enter(r.node.view, c.ids, nil)
		n.events, r.node = nil, n
		r.mu.Unlock()
	}
	c.sent.Store(0)
	c.count(1)
	// Candidates in ascending order are an election's worst case, and in descending order its best.
	for _, i := range rand.New(rand.NewPCG(1, 1)).Perm(len(starters)) {
		err = errors.Join(err, c.runners[starters[i]].command(outside, kind, payload))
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
