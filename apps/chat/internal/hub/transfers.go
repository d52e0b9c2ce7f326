package hub

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/clique-mesh/clique"
	"github.com/clique-mesh/clique/apps/chat/internal/limits"
	"github.com/clique-mesh/clique/apps/chat/internal/record"
	"github.com/clique-mesh/clique/apps/chat/internal/share"
	"github.com/clique-mesh/clique/apps/chat/internal/shelf"
	"github.com/clique-mesh/clique/apps/chat/internal/text"
)

const (
	maxFetches = 32               // at once, in one room
	lease      = 30 * time.Second // for which a fetch outlasts the last question about it
)

// transfers drives package share for one room. It has a lock of its own, so that lines never wait for the shelf.
type transfers struct {
	group   *clique.Group
	shelf   *shelf.Shelf
	limits  limits.Limits
	control chan share.Packet
	work    chan struct{} // there may be blocks to send
	ctx     context.Context
	stop    context.CancelFunc

	mu        sync.Mutex
	exchange  *share.Exchange
	fetches   map[record.File]*fetch
	announced map[record.File]bool // those worth keeping if they are overheard
	timer     *time.Timer
}

// A fetch is a file that somebody here waits for.
type fetch struct {
	until   time.Time
	err     error         // from the shelf
	changed chan struct{} // closed at the next block
}

func newTransfers(g *clique.Group, s *shelf.Shelf, l limits.Limits) *transfers {
	t := &transfers{
		group: g, shelf: s, limits: l, control: make(chan share.Packet, maxControl), work: make(chan struct{}, 1),
		fetches: make(map[record.File]*fetch), announced: make(map[record.File]bool),
	}
	t.ctx, t.stop = context.WithCancel(context.Background())
	t.exchange = share.New(g.Self().ID, t)
	t.timer = time.AfterFunc(time.Hour, func() { t.step(t.exchange.Tick) })
	t.timer.Stop()
	return t
}

// step runs f under the lock, and then carries out what the exchange wants done.
func (t *transfers) step(f func(now time.Time)) {
	t.mu.Lock()
	defer t.mu.Unlock()
	now := time.Now()
	for file, fetch := range t.fetches {
		if now.After(fetch.until) {
			t.drop(file)
		}
	}
	f(now)
	for _, p := range t.exchange.Take() {
		select {
		case t.control <- p:
		default: // whoever waits for it asks again
		}
	}
	select {
	case t.work <- struct{}{}:
	default:
	}
	if at := t.exchange.Deadline(); !at.IsZero() && t.ctx.Err() == nil {
		t.timer.Reset(at.Sub(now))
	}
}

func (t *transfers) announce(f record.File) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if len(t.announced) >= t.limits.Lines {
		clear(t.announced)
	}
	t.announced[f] = t.limits.Overhear && f.Size <= t.limits.FileBytes
}

// fetch asks for f, or goes on asking, and says how many bytes are here. changed is nil once all are.
func (t *transfers) fetch(f record.File) (have int64, changed <-chan struct{}, err error) {
	t.step(func(now time.Time) {
		held := t.shelf.Held(f)
		for i := 1; i < len(held); i++ {
			if _, size := f.Block(i); held[i] {
				have += int64(size)
			}
		}
		if held != nil && !slices.Contains(held, false) {
			t.drop(f)
		} else if changed, err = t.renew(now, f); err != nil {
			t.drop(f)
		}
	})
	return have, changed, err
}

func (t *transfers) renew(now time.Time, f record.File) (<-chan struct{}, error) {
	if t.fetches[f] == nil {
		total := f.Size
		for other := range t.fetches {
			total += other.Size
		}
		switch {
		case f.Size > t.limits.FileBytes:
			return nil, fmt.Errorf("the most that this chat takes is %s", text.Size(t.limits.FileBytes))
		case len(t.fetches) == maxFetches, len(t.fetches) > 0 && total > t.shelf.Quota()/2: // they would evict each other
			return nil, ErrBusy
		}
		t.fetches[f] = &fetch{changed: make(chan struct{})}
	}
	fetch := t.fetches[f]
	if err := errors.Join(fetch.err, t.shelf.Reserve(f, true)); err != nil {
		return nil, err
	}
	fetch.until = now.Add(lease)
	t.exchange.Want(now, f)
	return fetch.changed, nil
}

func (t *transfers) drop(f record.File) {
	if fetch := t.fetches[f]; fetch != nil {
		close(fetch.changed)
		delete(t.fetches, f)
		t.exchange.Drop(f)
	}
}

func (t *transfers) serving() bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.exchange.Serving()
}

// Held, Get and Put are the exchange's view of the shelf.

func (t *transfers) Held(f record.File) []bool                { return t.shelf.Held(f) }
func (t *transfers) Get(f record.File, i int) ([]byte, error) { return t.shelf.Get(f, i) }

func (t *transfers) Put(f record.File, i int, data []byte) bool {
	fetch := t.fetches[f]
	if fetch == nil && (!t.announced[f] || i == 0 && t.shelf.Reserve(f, false) != nil) {
		return false
	}
	if held := t.shelf.Held(f); held == nil || held[i] {
		return false
	}
	err := t.shelf.Put(f, i, data)
	if fetch != nil && !errors.Is(err, shelf.ErrCorrupt) && !errors.Is(err, shelf.ErrMissing) {
		close(fetch.changed)
		fetch.err, fetch.changed = err, make(chan struct{})
	}
	return err == nil
}

func (t *transfers) sendControl() {
	defer t.timer.Stop()
	for {
		select {
		case p := <-t.control:
			// Only a departure fails it, and the exchange learns of that from a view.
			_, _ = send(t.ctx, t.group, p.Data, clique.Options{Stream: share.Stream, To: p.To})
		case <-t.ctx.Done():
			return
		}
	}
}

// sendBlocks keeps few on their way, so that new requests and departures take effect soon.
func (t *transfers) sendBlocks() {
	var window []clique.Receipt
	for t.ctx.Err() == nil {
		t.mu.Lock()
		data := t.exchange.Next()
		t.mu.Unlock()
		if data == nil {
			select {
			case <-t.work:
			case <-t.ctx.Done():
			}
			continue
		}
		receipt, err := send(t.ctx, t.group, data, clique.Options{Stream: share.Stream, Bulk: true})
		if err != nil {
			return // the member has left
		}
		if window = append(window, receipt); len(window) == share.Window {
			_, _ = window[0].Wait(t.ctx) // who lacks it asks again
			window = window[1:]
		}
	}
}
