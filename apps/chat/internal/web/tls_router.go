//go:build router

package web

import (
	"fmt"

	"github.com/clique-mesh/clique"
)

// UseTLS refuses, for the router build has no room for TLS.
func (*Server) UseTLS(_, _ string) error {
	return fmt.Errorf("%w: HTTPS needs the full build of clique, and this is the router build", clique.ErrConfig)
}
