package hub

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/clique-mesh/clique/apps/chat/internal/text"
)

// Settle waits until each of the user's rooms has looked for others and caught up with them.
func (u *User) Settle(ctx context.Context) error {
	return u.await(ctx, func(s *seat) bool {
		// A script that has mistyped a room would be gone before the hint.
		return s.in.looking || !s.in.room.Settled() || s.in.surveying && text.Fold(s.in.name) != s.in.name
	})
}

// Finish waits for what a script's last lines have begun: files that are moving,
// and the receipts of private lines. The error counts the files that were not saved.
func (u *User) Finish(ctx context.Context) error {
	const receiptWait, resumeWait, stallWait = 2 * time.Second, time.Second, 10 * time.Second
	start := time.Now()
	moving := func(d *download) bool {
		return time.Since(d.moved) < resumeWait || !d.resumed && time.Since(d.moved) < stallWait
	}
	if err := u.await(ctx, func(s *seat) bool {
		return slices.ContainsFunc(s.saving, moving) || s.in.transfers.serving() || time.Since(start) < receiptWait && s.expectsReceipt()
	}); err != nil {
		return err
	}
	u.hub.mu.Lock()
	defer u.hub.mu.Unlock()
	unsaved := u.unsaved
	for _, s := range u.seats {
		for _, d := range s.saving {
			if !d.resumed {
				unsaved++
			}
		}
	}
	if unsaved > 0 {
		return fmt.Errorf("could not save %s", text.Count(unsaved, "file"))
	}
	return nil
}

// await returns once no seat is busy, which may change with time alone.
func (u *User) await(ctx context.Context, busy func(*seat) bool) error {
	const poll = 100 * time.Millisecond
	for {
		u.hub.mu.Lock()
		waiting, changed := slices.ContainsFunc(u.seats, busy), u.watch()
		u.hub.mu.Unlock()
		if !waiting {
			return nil
		}
		select {
		case <-changed:
		case <-time.After(poll):
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}
