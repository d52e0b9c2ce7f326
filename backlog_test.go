package clique_test

import (
	"bytes"
	"context"
	"errors"
	"log/slog"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/clique-mesh/clique"
)

// fillWindow sends, and reads its own messages, until Send has to wait.
func (m *member) fillWindow() {
	t := m.room.t
	t.Helper()
	m.pause()
	defer m.resume()
	for range 10_000 {
		err := m.trySend(m.room.within(100*time.Millisecond), 10_000)
		m.drain()
		if errors.Is(err, context.DeadlineExceeded) {
			return
		}
		if !errors.Is(err, clique.ErrBacklog) {
			must(t, err)
		}
	}
	t.Fatal("the window is not full after 100 MB")
}

// drain reads what is ready.
func (m *member) drain() {
	for {
		if _, err := m.read(expired()); err != nil {
			return
		}
	}
}

// A logbook collects the warnings of a member.
type logbook struct {
	mu   sync.Mutex
	text bytes.Buffer
}

func (l *logbook) Write(p []byte) (int, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.text.Write(p)
}

func (l *logbook) String() string {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.text.String()
}

func (l *logbook) logger() *slog.Logger {
	return slog.New(slog.NewTextHandler(l, &slog.HandlerOptions{Level: slog.LevelWarn}))
}

func TestASlowReaderPacesTheGroup(t *testing.T) {
	inRoom(t, func(t *testing.T, r *room) {
		a, b, c := r.trio()
		r.checker.KeepTogether("a", "b", "c")
		const count, size = 400, 50_000
		c.pause()
		r.running.Go(func() { a.sendMany(count, size) })
		for range count { // twice as long as a reader may stall
			time.Sleep(50 * time.Millisecond)
			if backlog := c.Stats().Backlog; backlog > count*size/2 {
				t.Fatalf("the sender is %d bytes ahead", backlog)
			}
			_, err := c.read(r.ctx)
			must(t, err)
		}
		r.settle(a, b, c)
	})
}

func TestAReaderThatStallsIsExcludedAndReturns(t *testing.T) {
	for setting, limit := range map[time.Duration]time.Duration{0: 10 * time.Second, 2 * time.Second: 2 * time.Second} {
		inRoom(t, func(t *testing.T, r *room) {
			var log logbook
			a, b := r.join(clique.Config{Name: "a", Logger: log.logger()}), r.join(named("b"))
			sleeper := r.join(clique.Config{Name: "sleeper", StallAfter: setting})
			r.settle(a, b, sleeper)
			r.checker.KeepTogether("a", "b")

			sleeper.pause()
			start := time.Now()
			a.sendMany(200, 50_000)
			r.settle(a, b)
			if took := time.Since(start); took < limit || took > limit+2*time.Second {
				t.Errorf("with a limit of %v the group was held up for %v", limit, took)
			}
			if !strings.Contains(log.String(), "sleeper") {
				t.Errorf("the log does not name the slow reader:\n%s", &log)
			}
			view := a.view()
			time.Sleep(time.Minute)
			if backlog := sleeper.Stats().Backlog; backlog > 8<<20 || a.view() != view {
				t.Errorf("its backlog is %d bytes, and the view has become %v", backlog, a.view().Members)
			}

			sleeper.resume()
			r.settle(a, b, sleeper)
			wantNames(t, "joined", sleeper.view().Joined, "a", "b")
		})
	}
}

func TestAReaderThatHoldsNobodyUpMayIdle(t *testing.T) {
	inRoom(t, func(t *testing.T, r *room) {
		a, b, c := r.trio()
		r.checker.KeepTogether("a", "b", "c")
		c.pause()
		a.sendMany(10, 100)
		time.Sleep(time.Minute)
		d := r.join(named("d")) // a view change needs no Recv
		time.Sleep(time.Second)
		wantNames(t, "members", d.view().Members, "a", "b", "c", "d")
		c.resume()
		r.settle(a, b, c, d)
	})
}

// Each member answers every message with two, so all windows fill.
func TestRepliesFromTheRecvLoopCannotDeadlock(t *testing.T) {
	inRoom(t, func(t *testing.T, r *room) {
		a, b, c := r.trio()
		r.checker.KeepTogether("a", "b", "c")
		var refusals atomic.Int64
		var loops sync.WaitGroup
		for _, m := range []*member{a, b, c} {
			m.pause()
			must(t, m.trySend(r.ctx, 50_000))
			loops.Go(func() {
				defer m.resume()
				for m.accepted < 150 {
					_, err := m.read(r.ctx)
					for i := 0; i < 2 && err == nil; i++ {
						err = m.trySend(r.ctx, 50_000)
					}
					if errors.Is(err, clique.ErrBacklog) {
						refusals.Add(1)
					} else if err != nil {
						t.Error(err)
						return
					}
				}
			})
		}
		loops.Wait()
		r.settle(a, b, c)
		if refusals.Load() == 0 {
			t.Error("no Send was refused, so the windows never filled")
		}
	})
}

func TestASenderThatNeverReadsGetsErrBacklog(t *testing.T) {
	inRoom(t, func(t *testing.T, r *room) {
		a, b, c := r.trio()
		r.checker.KeepTogether("a", "b", "c")
		a.pause()
		var err error
		for err == nil && a.accepted < 2000 {
			err = a.trySend(r.ctx, 50_000)
		}
		wantError(t, "Send", err, clique.ErrBacklog)
		a.resume()
		synctest.Wait()
		a.sendMany(1, 50_000)
		r.settle(a, b, c)
	})
}

func TestABusySenderReturnsAfterAStall(t *testing.T) {
	inRoom(t, func(t *testing.T, r *room) {
		a, b, s := r.trio()
		s.pause()
		var stopped atomic.Bool
		r.running.Go(func() {
			for !stopped.Load() && r.ctx.Err() == nil {
				s.send(10_000, clique.Options{})
			}
		})
		a.sendMany(600, 10_000)
		for len(a.view().Members) != 2 && r.ctx.Err() == nil {
			time.Sleep(100 * time.Millisecond)
		}

		// It reads steadily, but no faster than it sends, so its own messages never drain.
		for reads := 0; len(a.view().Members) != 3; reads++ {
			if _, err := s.read(r.ctx); err != nil || reads > 2000 {
				t.Fatalf("it is still out after %d reads: %v", reads, err)
			}
			time.Sleep(10 * time.Millisecond)
		}
		stopped.Store(true)
		s.resume()
		r.settle(a, b, s)
	})
}
