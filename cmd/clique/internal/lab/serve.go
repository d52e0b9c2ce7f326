package lab

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"math"
	"net"
	"strconv"
	"sync"
	"time"

	"github.com/clique-mesh/clique"
)

// BasePort plus a node's id is its control port, by default.
const BasePort = 4000

const (
	shutdownTime = 10 * time.Second
	maxRounds    = 10_000
)

// Node configures one node that runs on a real network.
type Node struct {
	Graph  Graph
	ID     int
	Listen string // the control port; the default host is loopback, and the default port 4000 + ID
	Values int    // it prefers one of so many, drawn from the graph's seed
	Prefer int    // or this one, unless 0
	Rounds int    // the most in an agreement that it leads; 0 for no agreement
	JSON   bool

	Room   string
	Config clique.Config
	Join   func(ctx context.Context, room string, cfg clique.Config) (*clique.Group, error)
}

// Run prints what the node learns, until SHUTDOWN or the end of ctx. Either way
// it finishes what is in flight and leaves.
func (cfg Node) Run(ctx context.Context, out io.Writer) error {
	n, err := cfg.node()
	if err != nil {
		return err
	}
	l, err := cfg.listen(ctx)
	if err != nil {
		return err
	}
	defer l.Close()
	cfg.Config.Name = memberName(cmp.Or(cfg.Config.Name, "node"), cfg.ID)
	g, err := cfg.Join(ctx, cfg.Room, cfg.Config)
	if err != nil {
		return err
	}

	ctx, stop := context.WithCancel(ctx)
	defer stop()
	printErr := emit(out, cfg.JSON, event{Event: "listening", Address: l.Addr().String()})
	r := newRunner(g, n, cfg.Config.Logger, func(_, _ int, events []event) {
		for _, e := range events {
			if printErr == nil {
				printErr = emit(out, cfg.JSON, e)
			}
		}
		if n.stopping || printErr != nil {
			stop()
		}
	})
	var running sync.WaitGroup
	running.Go(func() { r.run(); stop() })

	// Connections queue until then, so that an early command reaches the neighbours that are up.
	select {
	case <-g.Discovered():
	case <-ctx.Done():
	}
	context.AfterFunc(ctx, func() { l.Close() })
	serve(l, r.log, func(e envelope) (*status, error) { return r.control(cfg.Room, e) })

	leaving, cancel := context.WithTimeout(context.WithoutCancel(ctx), shutdownTime)
	defer cancel()
	if err = r.leave(leaving); err != nil {
		err = fmt.Errorf("cannot finish what is in flight: %w", err)
	}
	g.Close()
	running.Wait()
	return cmp.Or(printErr, err)
}

// control takes a request from the control port.
func (r *runner) control(room string, e envelope) (*status, error) {
	if r.busy() {
		return nil, errors.New("the node is busy; try again")
	}
	e.To = r.self
	if err := r.command(e); err != nil || e.Type != typeControl || e.Payload != "STATUS" {
		return nil, err
	}
	return r.status(room), nil
}

// loadForRoom loads a graph whose nodes are each to be a member of one room.
func (src Graph) loadForRoom() (graph, error) {
	g, err := src.load()
	if len(g) <= clique.MaxMembers {
		return g, err
	}
	err = fmt.Errorf("the graph has %d nodes, but real nodes share a room, which holds %d; rumor, elect, agree and sweep take up to %d",
		len(g), clique.MaxMembers, maxNodes)
	if src.File == "" {
		return nil, usageError{err}
	}
	return nil, fmt.Errorf("%s: %w", src.File, err)
}

func (cfg Node) node() (*node, error) {
	g, err := cfg.Graph.loadForRoom()
	if err != nil {
		return nil, err
	}
	err = cmp.Or(g.has("id", cfg.ID), inRange("values", cfg.Values, 1, maxNumber),
		inRange("prefer", cfg.Prefer, 0, maxNumber), inRange("rounds", cfg.Rounds, 0, maxRounds))
	if err != nil {
		return nil, err
	}
	prefers := cmp.Or(cfg.Prefer, preference(cfg.Graph.Seed, cfg.ID, cfg.Values))
	return &node{id: cfg.ID, neighbours: g[cfg.ID], prefers: prefers, maxRounds: cfg.Rounds}, nil
}

func (cfg Node) listen(ctx context.Context) (net.Listener, error) {
	if cfg.Listen == "" && BasePort+cfg.ID > math.MaxUint16 {
		return nil, usagef("node %d is too large for a default port; say where to listen", cfg.ID)
	}
	host, port, err := net.SplitHostPort(cmp.Or(cfg.Listen, ":"+strconv.Itoa(BasePort+cfg.ID)))
	if err != nil {
		return nil, usagef("listen wants HOST:PORT or :PORT, not %q", cfg.Listen)
	}
	l, err := new(net.ListenConfig).Listen(ctx, "tcp", net.JoinHostPort(cmp.Or(host, "127.0.0.1"), port))
	if err != nil {
		return nil, fmt.Errorf("control port: %w", err)
	}
	return l, nil
}
