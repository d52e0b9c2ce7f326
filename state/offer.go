package state

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/clique-mesh/clique"
)

const (
	// backlogPause is the wait for the replica to catch up after ErrBacklog.
	backlogPause = 10 * time.Millisecond
	// patience is how long a replica that has yet to reach a view may hold a
	// provider up. Then its member asks for the whole snapshot.
	patience = 10 * time.Second
)

// offer keeps a snapshot for as long as it may be sent or compared, and sends it
// if this member becomes its side's provider.
func (g *Group) offer(t *transfer, snapshot io.WriterTo) {
	r, w := io.Pipe()
	g.workers.Go(func() { g.write(w, snapshot) })
	own := newSource(r, g.copies, t.grain)
	defer own.free()
	t.update(func() { t.own = own })

	select {
	case <-t.needed.Done():
	case d := <-t.elected:
		g.log.Info("providing state", "view", t.view.ID)
		// A failure to send means that we are released or closed.
		err := t.provide(groupPort{t.needed, g}, own, d.end, d.mayCompare)
		if err != nil && t.needed.Err() == nil && !errors.Is(err, clique.ErrClosed) {
			g.stop(fmt.Errorf("state: provide snapshot: %w", err))
		}
	}
	_ = g.await(g.running, t.settled) // or stopped
	r.Close()
	_ = g.await(g.running, t.merged)
}

// write calls WriteTo once somebody reads, which for most snapshots is never.
func (g *Group) write(w *io.PipeWriter, snapshot io.WriterTo) {
	if c, ok := snapshot.(io.Closer); ok {
		defer c.Close()
	}
	if _, err := w.Write(nil); err != nil {
		return
	}
	buffer := bufio.NewWriterSize(w, chunkSize(defaultGrain))
	_, err := snapshot.WriteTo(buffer)
	switch unread := buffer.Flush(); {
	case unread != nil:
	case err != nil:
		g.stop(fmt.Errorf("state: write snapshot: %w", err))
		w.CloseWithError(io.ErrClosedPipe) // not err, which might pass for the end
	default:
		w.Close()
	}
}

// fetch follows one provider's offer.
func (g *Group) fetch(t *transfer, from int) {
	timer := time.AfterFunc(patience, func() { t.update(func() { t.late = true }) })
	defer timer.Stop()
	if err := t.fetch(groupPort{g.running, g}, from); err != nil {
		g.stop(err)
	}
}

// greet tells those whom we meet that this member can compare snapshots.
func (g *Group) greet() {
	for g.await(g.running, g.met) == nil {
		_ = g.send(g.running, frame{kind: kindHello}, clique.Options{}) // it fails only when the member stops
	}
}

// send never runs on the pump, so it can wait ErrBacklog out.
func (g *Group) send(ctx context.Context, f frame, opt clique.Options) error {
	data := f.encode()
	for opt.Stream = stream; ctx.Err() == nil; time.Sleep(backlogPause) {
		if _, err := g.group.SendWith(ctx, data, opt); !errors.Is(err, clique.ErrBacklog) {
			return err
		}
	}
	return ctx.Err()
}

// A groupPort is a port that fails once its context has ended.
type groupPort struct {
	ctx context.Context
	g   *Group
}

func (p groupPort) send(to clique.MemberID, f frame) error {
	return p.g.send(p.ctx, f, clique.Options{To: to})
}

func (p groupPort) await(n *negotiation, cond func() bool) error {
	for {
		done, changed := n.holds(cond)
		if done {
			return nil
		}
		if err := p.g.await(p.ctx, changed); err != nil {
			return err
		}
	}
}
