package clique_test

import (
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/clique-mesh/clique"
)

func TestEverySizeArrivesIntact(t *testing.T) {
	inRoom(t, func(t *testing.T, r *room) {
		a, b, c := r.trio()
		r.SetLoss(0.05)
		r.SetDelay(time.Millisecond, time.Millisecond)
		a.sendMany(10_000, 1)
		for size := range 1300 {
			a.sendMany(1, size)
		}
		r.settle(a, b, c)
		for size, m := range c.got()[10_000:] {
			if len(m.Data) != size {
				t.Fatalf("a message of %d bytes came with %d", size, len(m.Data))
			}
		}
	})
}

func TestLargestMessage(t *testing.T) {
	inRoom(t, func(t *testing.T, r *room) {
		a, b := r.join(named("a")), r.join(named("b"))
		r.settle(a, b)
		r.checker.KeepTogether("a", "b")
		r.SetLoss(0.01)
		wantError(t, "one byte too many", a.Send(r.ctx, make([]byte, clique.MaxMessageSize+1)), clique.ErrTooLarge)
		a.sendMany(1, clique.MaxMessageSize)
		a.sendMany(1, 40)
		r.settle(a, b)
		wantCount(t, b, 2)
	})
}

// The reader may overwrite and extend Data, while its neighbours in the same
// datagram are unread, and while other members still need it repaired.
func TestDataIsTheReadersToKeep(t *testing.T) {
	inRoom(t, func(t *testing.T, r *room) {
		a, b, c := r.trio()
		a.pause()
		b.pause()
		r.Split("c")
		a.sendMany(50, 40)
		a.sendMany(1, 5000)
		for range 51 {
			for _, m := range []*member{a, b} {
				ev, err := m.read(r.ctx)
				must(t, err)
				data := ev.(*clique.Message).Data
				clear(data[:cap(data)])
			}
		}
		r.Heal()
		r.settle(a, b, c)
		wantCount(t, c, 51)
	})
}

func TestAnErrorMeansNeverSent(t *testing.T) {
	inRoom(t, func(t *testing.T, r *room) {
		a, b, c := r.trio()
		r.Split("a")
		a.fillWindow() // ends with a Send that times out
		r.Heal()
		r.settle(a, b, c)
		wantCount(t, b, int(a.accepted))
	})
}

func TestMethodsAreSafeFromAnyGoroutine(t *testing.T) {
	inRoom(t, func(t *testing.T, r *room) {
		const goroutines, each = 8, 200
		g := r.open(named("a"))
		got := make(chan [2]byte, goroutines*each)
		for i := range byte(goroutines) {
			r.running.Go(func() {
				for n := range byte(each) {
					if err := g.Send(r.ctx, []byte{i, n}); err != nil {
						t.Error(err)
					}
					g.Stats()
				}
			})
			r.running.Go(func() {
				for ev, err := g.Recv(r.ctx); err == nil; ev, err = g.Recv(r.ctx) {
					if m, ok := ev.(*clique.Message); ok {
						got <- [2]byte(m.Data)
					}
				}
			})
		}
		seen := map[[2]byte]bool{}
		for len(seen) < goroutines*each {
			select {
			case m := <-got:
				if seen[m] {
					t.Fatalf("%v came twice", m)
				}
				seen[m] = true
			case <-r.ctx.Done():
				t.Fatalf("only %d messages came", len(seen))
			}
		}
	})
}

func TestStreamsShareOneOrder(t *testing.T) {
	inRoom(t, func(t *testing.T, r *room) {
		a, b, c := r.trio()
		streams := []uint16{0, 7, 65535, 7, 0, 128}
		for i, stream := range streams {
			a.send(40+1000*i, clique.Options{Stream: stream})
		}
		r.settle(a, b, c)
		if !slices.EqualFunc(b.got(), streams, func(m *clique.Message, s uint16) bool { return m.Stream == s }) {
			t.Error("the tags are not those that were sent")
		}
	})
}

func TestTotalOrderThroughLossAndACrash(t *testing.T) {
	inRoom(t, func(t *testing.T, r *room) {
		a, b, c := r.trio()
		r.SetLoss(0.1)
		r.SetDelay(time.Millisecond, 5*time.Millisecond)
		var senders sync.WaitGroup
		for _, m := range []*member{a, b, c} {
			senders.Go(func() {
				for i := range 200 {
					m.send(100, clique.Options{Total: i%5 > 0})
					time.Sleep(2 * time.Millisecond)
				}
			})
		}
		time.Sleep(200 * time.Millisecond)
		r.Split("c")
		senders.Wait()
		r.settle(a, b)
		r.settle(c)
	})
}

func TestTotalOrderDoesNotWaitForKeepAlives(t *testing.T) {
	inRoom(t, func(t *testing.T, r *room) {
		a, b, c := r.trio()
		for _, m := range []*member{a, b, c} {
			time.Sleep(10 * time.Second)
			start := time.Now()
			m.send(40, clique.Options{Total: true})
			r.settle(a, b, c)
			if took := time.Since(start); took > 20*time.Millisecond {
				t.Errorf("a message from %s took %v on an idle network", m.name, took)
			}
		}
	})
}

func TestDirectMessages(t *testing.T) {
	inRoom(t, func(t *testing.T, r *room) {
		a, b, c := r.trio()
		r.SetLoss(0.2)
		for range 50 {
			a.send(3000, clique.Options{To: b.Self().ID})
			a.send(40, clique.Options{})
		}
		a.send(40, clique.Options{To: a.Self().ID})
		r.settle(a, b, c)
		wantCount(t, a, 51)
		wantCount(t, b, 100)
		wantCount(t, c, 50)

		must(t, c.Leave(r.ctx))
		r.settle(a, b)
		for _, to := range []clique.MemberID{c.Self().ID, "nobody"} {
			_, err := a.SendWith(r.ctx, nil, clique.Options{To: to})
			wantError(t, "a message to "+string(to), err, clique.ErrNotMember)
		}
	})
}
