//go:build !router

package cli

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/http"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"
	"golang.org/x/net/netutil"

	"github.com/clique-mesh/clique"
	"github.com/clique-mesh/clique/metrics"
)

const maxScrapers = 16 // connections at once

// JoinWithMetrics joins a room and serves its metrics at addr until ctx ends.
// It listens first, so that the room never sees a member whose address is taken.
func JoinWithMetrics(ctx context.Context, room string, cfg clique.Config, addr string) (*clique.Group, error) {
	listener, err := net.Listen("tcp", addr)
	if err != nil {
		return nil, fmt.Errorf("cannot serve metrics: %w", err)
	}
	g, err := clique.Join(ctx, room, cfg)
	if err != nil {
		listener.Close()
		return nil, err
	}

	registry := prometheus.NewRegistry()
	registry.MustRegister(metrics.NewCollector(g),
		collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	mux := http.NewServeMux()
	mux.Handle("GET /metrics", promhttp.HandlerFor(registry, promhttp.HandlerOpts{}))
	server := &http.Server{
		Handler: mux, MaxHeaderBytes: 16 << 10,
		ReadTimeout: 10 * time.Second, WriteTimeout: 10 * time.Second,
	}
	context.AfterFunc(ctx, func() { server.Close() })
	go func() {
		err := server.Serve(netutil.LimitListener(listener, maxScrapers))
		if !errors.Is(err, http.ErrServerClosed) && cfg.Logger != nil {
			cfg.Logger.Warn("metrics are no longer served", "error", err)
		}
	}()
	return g, nil
}
