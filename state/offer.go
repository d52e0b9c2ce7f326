package state

import (
	"context"
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/clique-mesh/clique"
)

const (
	// chunkSize is small enough not to hold up the provider's other messages.
	chunkSize = 32 << 10
	// backlogPause is the wait for the replica to catch up after ErrBacklog.
	backlogPause = 10 * time.Millisecond
)

// offer keeps a snapshot for as long as it may be needed, and sends it if this
// member becomes its side's provider.
func (g *Group) offer(t *transfer, snapshot io.WriterTo) {
	if c, ok := snapshot.(io.Closer); ok {
		defer c.Close()
	}
	select {
	case <-t.needed.Done():
	case end := <-t.elected:
		g.log.Info("providing state", "view", t.view)
		w := newChunker(t.view, func(b []byte) error { return g.send(t.needed, b, false) })
		_, err := snapshot.WriteTo(w)
		if err == nil {
			err = w.finish(end)
		}
		// A failure to send means that we are released or closed.
		if err != nil && w.err == nil {
			g.stop(fmt.Errorf("state: write snapshot: %w", err))
		}
	}
}

// send multicasts a frame. It never runs on the pump, so it can wait ErrBacklog out.
func (g *Group) send(ctx context.Context, b []byte, total bool) error {
	for ctx.Err() == nil {
		_, err := g.group.SendWith(ctx, b, clique.Options{Stream: stream, Total: total})
		if !errors.Is(err, clique.ErrBacklog) {
			return err
		}
		time.Sleep(backlogPause)
	}
	return ctx.Err()
}

// A chunker cuts what is written to it into frames. Its first error sticks, so
// a snapshot with a hole is never ended.
type chunker struct {
	send   func([]byte) error
	buf    []byte
	header int
	err    error
}

func newChunker(v clique.ViewID, send func([]byte) error) *chunker {
	buf := frame{kind: kindChunk, view: v}.encode()
	return &chunker{send: send, buf: buf, header: len(buf)}
}

func (c *chunker) Write(p []byte) (n int, err error) {
	for n < len(p) && c.err == nil {
		part := p[n:min(len(p), n+c.header+chunkSize-len(c.buf))]
		c.buf = append(c.buf, part...)
		n += len(part)
		if len(c.buf) == c.header+chunkSize {
			c.flush()
		}
	}
	return n, c.err
}

func (c *chunker) flush() {
	if c.err == nil && len(c.buf) > c.header {
		c.err = c.send(c.buf)
		c.buf = c.buf[:c.header]
	}
}

func (c *chunker) finish(end frame) error {
	if c.flush(); c.err == nil {
		c.err = c.send(end.encode())
	}
	return c.err
}
