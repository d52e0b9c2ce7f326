package clique_test

import (
	"context"
	"errors"
	"testing"
	"testing/synctest"
	"time"

	"github.com/clique-mesh/clique"
)

func TestLeaveDeliversAllThatWasAccepted(t *testing.T) {
	inRoom(t, func(t *testing.T, r *room) {
		a, b, c := r.trio()
		a.pause() // Leave needs no Recv
		r.SetLoss(0.2)
		a.sendMany(100, 1000)
		must(t, a.Leave(r.ctx))
		r.settle(b, c)
		wantCount(t, b, 100)

		var err error
		for err == nil {
			_, err = a.read(r.ctx)
		}
		wantError(t, "Recv after the last event", err, clique.ErrClosed)
		wantCount(t, a, 100)
		wantError(t, "Send", a.Send(r.ctx, nil), clique.ErrClosed)
	})
}

func TestLeaveIsSeenAtOnce(t *testing.T) {
	inRoom(t, func(t *testing.T, r *room) {
		a, b, c := r.trio()
		start := time.Now()
		must(t, a.Leave(r.ctx))
		r.settle(b, c)
		left := b.view().Left
		if took := time.Since(start); took > 100*time.Millisecond || len(left) != 1 || left[0].Reason != clique.ReasonLeft {
			t.Errorf("after %v, left is %v", took, left)
		}
	})
}

func TestLeaveNeedsNoCredit(t *testing.T) {
	inRoom(t, func(t *testing.T, r *room) {
		a, b, c := r.trio()
		b.pause()
		a.fillWindow()
		must(t, a.Leave(r.within(2*time.Second)))
		b.resume()
		r.settle(b, c)
		wantCount(t, b, int(a.accepted))
	})
}

func TestLeaveWhenNobodyAnswers(t *testing.T) {
	inRoom(t, func(t *testing.T, r *room) {
		a, b, _ := r.trio()
		r.SetLoss(1)
		a.sendMany(1, 40)
		b.sendMany(1, 40)
		wantError(t, "a hurried Leave", a.Leave(r.within(time.Second)), context.DeadlineExceeded)
		wantError(t, "Send after it", a.Send(r.ctx, nil), clique.ErrClosed)
		must(t, b.Leave(r.within(10*time.Second)))
	})
}

func TestAllLeaveTogether(t *testing.T) {
	inRoom(t, func(t *testing.T, r *room) {
		a, b, c := r.trio()
		ctx := r.within(time.Second)
		done := make(chan error, 3)
		for _, m := range []*member{a, b, c} {
			m.sendMany(10, 1000)
			r.running.Go(func() { done <- m.Leave(ctx) })
		}
		must(t, errors.Join(<-done, <-done, <-done))
	})
}

func TestCloseEndsBlockedCalls(t *testing.T) {
	inRoom(t, func(t *testing.T, r *room) {
		a, _, _ := r.trio()
		r.Split("a")
		receipt := a.send(40, clique.Options{})
		a.fillWindow()
		calls := map[string]func() error{
			"Send":  func() error { return a.Send(r.ctx, make([]byte, 10_000)) },
			"Recv":  func() error { _, err := a.Recv(r.ctx); return err },
			"Wait":  func() error { _, err := receipt.Wait(r.ctx); return err },
			"Flush": func() error { _, err := a.Flush(r.ctx); return err },
		}
		for name, call := range calls {
			r.running.Go(func() { wantError(t, "a blocked "+name, call(), clique.ErrClosed) })
		}
		synctest.Wait()
		start := time.Now()
		must(t, a.Close())
		synctest.Wait()
		for name, call := range calls {
			wantError(t, "a later "+name, call(), clique.ErrClosed)
		}
		wantError(t, "Leave", a.Leave(r.ctx), clique.ErrClosed)
		must(t, a.Close())
		if took := time.Since(start); took > 0 {
			t.Errorf("Close took %v", took)
		}
	})
}

// The stop falls in the id claim, in each step of the merge, and after it.
func TestStopAtAnyMomentOfJoining(t *testing.T) {
	for delay := time.Duration(0); delay < 400*time.Millisecond; delay += 9 * time.Millisecond {
		inRoom(t, func(t *testing.T, r *room) {
			a := r.join(named("a"))
			<-a.Discovered()
			closing, leaving := r.join(named("closing")), r.join(named("leaving"))
			leaving.sendMany(1, 40)
			time.Sleep(delay)
			must(t, closing.Close())
			must(t, leaving.Leave(r.within(15*time.Second)))
			synctest.Wait()
			wantCount(t, leaving, 1)
			time.Sleep(10 * time.Second)
			a.sendMany(1, 40)
			r.settle(a)
		})
	}
}

func TestStopFromTheRecvLoopUnderLoad(t *testing.T) {
	inRoom(t, func(t *testing.T, r *room) {
		a, b, c := r.trio()
		stops := map[*member]func() error{b: func() error { return b.Leave(r.ctx) }, c: c.Close}
		done := make(chan error, len(stops))
		for m, stop := range stops {
			m.pause()
			r.running.Go(func() {
				var err error
				for n := 0; err == nil; n++ {
					if _, err = m.read(r.ctx); n == 500 {
						err = stop()
					} else if n < 500 {
						if err = m.trySend(r.ctx, 1000); errors.Is(err, clique.ErrBacklog) {
							err = nil
						}
					}
				}
				done <- err
			})
		}
		a.sendMany(5000, 1000)
		for range stops {
			wantError(t, "the end of the loop", <-done, clique.ErrClosed)
		}
		r.settle(a)
	})
}
