//go:build !router

package chat

import (
	"context"
	"os"

	"github.com/clique-mesh/clique/apps/chat/internal/hub"
	"github.com/clique-mesh/clique/apps/chat/internal/tui"
)

// fullScreen runs the full-screen face, if In and Out can show it. No other file needs its libraries.
func fullScreen(ctx context.Context, h *hub.Hub, room string, opt Options) (shown bool, err error) {
	keys, _ := opt.In.(*os.File)
	screen, _ := opt.Out.(*os.File)
	if opt.Plain || !isTerminal(keys) || !isTerminal(screen) || os.Getenv("TERM") == "dumb" {
		return false, nil
	}
	return true, tui.Run(ctx, h.Host(), room, opt.In, opt.Out)
}
