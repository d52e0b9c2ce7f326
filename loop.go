package clique

import (
	"context"
	"time"

	"github.com/clique-mesh/clique/internal/link"
	"github.com/clique-mesh/clique/internal/timer"
)

// The stack is driven in steps, each under g.mu. Whoever has input takes the
// step: the carrier with datagrams, Send on a quiet group, and run for deadlines
// and bursts. So a lone message is handed to no other goroutine on its way out,
// and to just one on its way in.

func (g *Group) now() time.Duration { return time.Since(g.start) }

func (g *Group) run() {
	defer g.timer.Stop()
	for {
		select {
		case <-g.done:
			return
		case <-g.timer.C:
		case <-g.kick:
		}
		g.mu.Lock()
		g.step()
	}
}

func (g *Group) requestStep() {
	select {
	case g.kick <- struct{}{}:
	default:
	}
}

// step runs the stack and writes its datagrams. It is called with g.mu held, and releases it.
func (g *Group) step() {
	if g.closed {
		g.mu.Unlock()
		return
	}
	now := g.now()
	if reads, finished := g.inbox.progress(); reads != g.reads {
		g.reads = reads
		g.stack.Consumed(now, finished)
	}
	out, deadline := g.stack.Tick(now)
	delivered := g.inbox.push(g.stack.Events())
	g.ballast.follow(now, delivered)
	g.arm(now, deadline)
	g.notify(now)

	g.writeMu.Lock()
	g.mu.Unlock()
	if len(out) > 0 {
		g.carrier.Write(out)
	}
	g.writeMu.Unlock()
	if delivered > 0 {
		g.inbox.wake()
	}
}

// arm leaves the timer alone when the deadline moves later: an early step is harmless.
func (g *Group) arm(now, deadline time.Duration) {
	switch {
	case deadline <= now:
		g.requestStep()
	case deadline != timer.Never && (deadline < g.armed || g.armed <= now):
		g.armed = deadline
		g.timer.Reset(deadline - now)
	}
}

func (g *Group) notify(now time.Duration) {
	_, stalled := g.stack.StalledFor(now)
	changed := g.stalled.Swap(stalled) != stalled
	if changed || g.stack.Writable() {
		g.writable.raise()
	}
	if changed || g.stack.Bulk.Writable() {
		g.bulkWritable.raise()
	}
	g.stepped.raise()
	select {
	case <-g.discovered:
	default:
		if g.stack.Discovered() {
			close(g.discovered)
		}
	}
}

// await returns when cond holds. It is called with g.mu held, and so is cond.
func (g *Group) await(ctx context.Context, cond func() bool) error {
	for !cond() {
		if err := g.sleep(ctx, &g.stepped, nil); err != nil && !cond() {
			return err
		}
	}
	return nil
}

// sleep releases g.mu until s is raised, the timeout comes, or there is an error.
func (g *Group) sleep(ctx context.Context, s *signal, timeout <-chan time.Time) error {
	raised := s.wait()
	g.mu.Unlock()
	defer g.mu.Lock()
	select {
	case <-raised:
	case <-timeout:
	case <-ctx.Done():
		return ctx.Err()
	case <-g.done:
		return ErrClosed
	}
	return nil
}

// A signal is a condition variable that can be waited for in a select.
type signal struct{ c chan struct{} }

func (s *signal) wait() <-chan struct{} {
	if s.c == nil {
		s.c = make(chan struct{})
	}
	return s.c
}

func (s *signal) raise() {
	if s.c != nil {
		close(s.c)
		s.c = nil
	}
}

// A receiver keeps the carrier's entry points out of the Group's API.
type receiver struct{ g *Group }

func (r receiver) Attach(a link.Attachment) {
	r.g.mu.Lock()
	r.g.stack.Attach(r.g.now(), a)
	r.g.step()
}

func (r receiver) Receive(batch []link.Datagram) {
	r.g.mu.Lock()
	r.g.stack.Receive(r.g.now(), batch...)
	r.g.step()
}
