//go:build router

package chat

import (
	"context"

	"github.com/clique-mesh/clique/apps/chat/internal/hub"
)

// fullScreen shows nothing, so the router build chats in plain lines on a terminal too.
func fullScreen(context.Context, *hub.Hub, string, Options) (shown bool, err error) {
	return false, nil
}
