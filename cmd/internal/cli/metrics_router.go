//go:build router

package cli

import (
	"context"
	"fmt"

	"github.com/clique-mesh/clique"
)

// JoinWithMetrics refuses, for the router build has no room for Prometheus.
func JoinWithMetrics(context.Context, string, clique.Config, string) (*clique.Group, error) {
	return nil, fmt.Errorf("%w: --metrics needs the full build of clique, and this is the router build", clique.ErrConfig)
}
