package lab

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"log/slog"
	"math"
	"net"
	"strconv"
	"sync"
	"time"

	"github.com/clique-mesh/clique"
)

const (
	basePort     = 4000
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

	Config clique.Config
	Join   func(context.Context, clique.Config) (*clique.Group, error)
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
	g, err := cfg.Join(ctx, cfg.Config)
	if err != nil {
		return err
	}

	ctx, stop := context.WithCancel(ctx)
	defer stop()
	printErr := emit(out, cfg.JSON, event{Event: "listening", Address: l.Addr().String()})
	log := cmp.Or(cfg.Config.Logger, slog.New(slog.DiscardHandler))
	r := newRunner(g, n, log, func(_, _ int, events []event) {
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
	serve(l, log, func(m message) error { return r.command(m.peer, m.kind, m.payload) })

	leaving, cancel := context.WithTimeout(context.WithoutCancel(ctx), shutdownTime)
	defer cancel()
	if err = r.leave(leaving); err != nil {
		err = fmt.Errorf("cannot finish what is in flight: %w", err)
	}
	g.Close()
	running.Wait()
	return cmp.Or(printErr, err)
}

func (cfg Node) node() (*node, error) {
	g, err := cfg.Graph.load()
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
	if cfg.Listen == "" && basePort+cfg.ID > math.MaxUint16 {
		return nil, usagef("node %d is too large for a default port; say where to listen", cfg.ID)
	}
	host, port, err := net.SplitHostPort(cmp.Or(cfg.Listen, ":"+strconv.Itoa(basePort+cfg.ID)))
	if err != nil {
		return nil, usagef("listen wants HOST:PORT or :PORT, not %q", cfg.Listen)
	}
	l, err := new(net.ListenConfig).Listen(ctx, "tcp", net.JoinHostPort(cmp.Or(host, "127.0.0.1"), port))
	if err != nil {
		return nil, fmt.Errorf("control port: %w", err)
	}
	return l, nil
}
