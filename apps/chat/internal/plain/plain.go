// Package plain is the chat's face for scripts and screen readers: lines in, lines out.
package plain

import (
	"context"
	"errors"
	"fmt"
	"io"
	"time"
	"unicode/utf8"

	"github.com/clique-mesh/clique/apps/chat/internal/hub"
	"github.com/clique-mesh/clique/apps/chat/internal/text"
)

// settleWait bounds the wait for others' history. Only a member that is not a chat makes it run out.
const settleWait = 3 * time.Second

// Config connects the face.
type Config struct {
	In       io.Reader
	Out, Err io.Writer // the conversation; problems and links
	Room     string    // where input goes at first
	Backlog  int       // how many earlier lines to print on entering a room; 0 for all
	Bell     bool      // ring at a mention
	Stay     bool      // go on after the end of In
}

// Run shows the host's chat until ctx ends, the input does, or the user quits.
// It closes the hub, to tell the fate of the last lines. Refused input, and
// a file that could not be saved, are errors at the end.
func Run(ctx context.Context, h *hub.Hub, cfg Config) error {
	ctx, stop := context.WithCancel(ctx)
	defer stop()
	closed, printed := make(chan struct{}), make(chan error, 1)
	go func() {
		defer stop()
		printed <- newPrinter(cfg).follow(h.Host(), closed)
	}()
	err := converse(ctx, h.Host(), cfg)
	h.Close()
	close(closed)
	return errors.Join(err, <-printed)
}

func converse(ctx context.Context, u *hub.User, cfg Config) error {
	in, refused, warned := cfg.Room, 0, false
	settle(ctx, u)
	for line := range readLines(ctx, cfg.In) {
		if line.fatal != nil {
			return fmt.Errorf("reading input: %w", line.fatal)
		}
		if line.refused == nil && !warned && !utf8.ValidString(line.text) {
			warned = true
			u.Tell(in, hub.Problem, fmt.Sprintf("line %d is not UTF-8; such bytes are sent as �", line.number))
		}
		next, err := in, line.refused
		if err == nil {
			next, err = u.Input(ctx, in, line.text)
		}
		switch {
		case errors.Is(err, hub.ErrQuit) || ctx.Err() != nil:
			return nil
		case err != nil:
			refused++
			u.Tell(in, hub.Problem, fmt.Sprintf("line %d: %v", line.number, err))
		case next != in:
			in = next
			settle(ctx, u)
		}
	}
	if cfg.Stay {
		<-ctx.Done()
	}
	unfinished := u.Finish(ctx)
	switch {
	case ctx.Err() != nil:
		return nil
	case refused > 0:
		return errors.Join(fmt.Errorf("refused %s of input", text.Count(refused, "line")), unfinished)
	}
	return unfinished
}

// settle holds input back, so that `echo hi | clique chat` reaches those who are there.
func settle(ctx context.Context, u *hub.User) {
	ctx, cancel := context.WithTimeout(ctx, settleWait)
	defer cancel()
	_ = u.Settle(ctx) // after the wait we speak anyway
}
