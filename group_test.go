package clique_test

import (
	"context"
	"fmt"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/clique-mesh/clique"
)

func TestFirstViewHoldsOnlyTheReader(t *testing.T) {
	inRoom(t, func(t *testing.T, r *room) {
		r.trio()
		d := r.open(named("d"))
		ev, err := d.read(r.ctx)
		must(t, err)
		v, ok := ev.(*clique.View)
		if !ok || v.Self != d.Self() || !slices.Equal(v.Members, []clique.Member{d.Self()}) || v.Self.ID == "" || v.ID == "" {
			t.Errorf("the first event of %v is %+v", d.Self(), ev)
		}
	})
}

func TestDiscoveredMeansMerged(t *testing.T) {
	inRoom(t, func(t *testing.T, r *room) {
		a, b, c := r.trio()
		start := time.Now()
		d := r.join(named("d"))
		<-d.Discovered()
		if took := time.Since(start); took > 500*time.Millisecond {
			t.Errorf("joining took %v", took)
		}
		d.sendMany(1, 40)
		r.settle(a, b, c, d)
		wantCount(t, a, 1)
		wantNames(t, "joined at a", a.view().Joined, "d")
		wantNames(t, "joined at d", d.view().Joined, "a", "b", "c")
	})
}

func TestAMemberAloneWorks(t *testing.T) {
	inRoom(t, func(t *testing.T, r *room) {
		a := r.join(named("a"))
		a.sendMany(1, 40) // before it has an id
		<-a.Discovered()
		a.send(1<<20, clique.Options{Total: true})
		missing, err := a.Flush(r.ctx)
		must(t, err)
		wantNames(t, "missing", missing)
		r.settle(a)
		must(t, a.Leave(r.ctx))
	})
}

func TestContextBoundsOnlyJoin(t *testing.T) {
	inRoom(t, func(t *testing.T, r *room) {
		_, err := clique.Join(expired(), "test", clique.Config{Network: r.Host("a")})
		wantError(t, "Join", err, context.Canceled)

		g, err := clique.Join(r.within(time.Second), "test", clique.Config{Network: r.Host("a")})
		must(t, err)
		defer g.Close()
		time.Sleep(time.Minute)
		must(t, g.Send(r.ctx, nil))
		if g.Self().Name == "" {
			t.Error("there is no default name")
		}
	})
}

func TestRecvPollsWithADoneContext(t *testing.T) {
	inRoom(t, func(t *testing.T, r *room) {
		a, b, c := r.trio()
		b.pause()
		_, err := b.read(r.within(time.Second))
		wantError(t, "Recv with nothing to read", err, context.DeadlineExceeded)
		a.sendMany(50, 40)
		time.Sleep(time.Second)
		for range 50 {
			_, err := b.read(expired())
			must(t, err)
		}
		_, err = b.read(expired())
		wantError(t, "a poll with nothing to read", err, context.Canceled)
		r.settle(a, b, c)
	})
}

func TestNamesNeedNotBeUnique(t *testing.T) {
	inRoom(t, func(t *testing.T, r *room) {
		a, twin := r.open(named("a")), r.open(named("a"))
		for {
			ev, err := a.Recv(r.ctx)
			must(t, err)
			if v := ev.(*clique.View); len(v.Members) == 2 {
				if a.Self() == twin.Self() || !slices.Contains(v.Members, twin.Self()) {
					t.Errorf("%v and %v are in %v", a.Self(), twin.Self(), v.Members)
				}
				return
			}
		}
	})
}

func TestRoomsAreSeparate(t *testing.T) {
	inRoom(t, func(t *testing.T, r *room) {
		other, err := clique.Join(r.ctx, "other", clique.Config{Name: "other", Network: r.Host("a")})
		must(t, err)
		defer other.Close()
		a, b, c := r.trio()
		must(t, other.Send(r.ctx, []byte("elsewhere")))
		time.Sleep(10 * time.Second)
		r.settle(a, b, c)
		wantCount(t, a, 0)
	})
}

func TestBothSidesOfASplitWorkAndMerge(t *testing.T) {
	inRoom(t, func(t *testing.T, r *room) {
		a, b, c := r.trio()
		self := c.Self()
		r.Split("c")
		a.sendMany(10, 100)
		c.sendMany(20, 100)
		r.settle(a, b)
		r.settle(c)
		r.Heal()
		r.settle(a, b, c)
		wantCount(t, b, 10)
		wantCount(t, c, 20)
		wantNames(t, "together", a.view().Together, "a", "b")
		if !slices.Equal(a.view().Joined, []clique.Member{self}) || c.Self() != self {
			t.Errorf("%v came back as %v", self, a.view().Joined)
		}
	})
}

func TestFailAfter(t *testing.T) {
	for _, limit := range []time.Duration{time.Second, 20 * time.Second} {
		inRoom(t, func(t *testing.T, r *room) {
			a, b := r.join(clique.Config{Name: "a", FailAfter: limit}), r.join(clique.Config{Name: "b", FailAfter: limit})
			r.settle(a, b)
			start := time.Now()
			r.Split("b")
			r.settle(a)
			if took := time.Since(start); took < limit/2 || took > limit+time.Second {
				t.Errorf("with FailAfter %v a silent member stayed for %v", limit, took)
			}
			if left := a.view().Left; len(left) != 1 || left[0] != (clique.Departure{Member: b.Self(), Reason: clique.ReasonFailed}) {
				t.Errorf("left: %v", left)
			}
		})
	}
}

func TestManyMembers(t *testing.T) {
	inRoom(t, func(t *testing.T, r *room) {
		var all []*member
		for i := range 24 {
			all = append(all, r.join(named(fmt.Sprint("m", i))))
		}
		r.settle(all...)
		r.SetLoss(0.05)
		for _, m := range all {
			m.sendMany(2, 100)
		}
		r.settle(all...)
		wantCount(t, all[0], 2*len(all))
	})
}

func TestStats(t *testing.T) {
	inRoom(t, func(t *testing.T, r *room) {
		a, b, c := r.trio()
		r.SetLoss(0.2)
		a.sendMany(200, 1000)
		r.settle(a, b, c)
		time.Sleep(time.Second)
		synctest.Wait()

		s := a.Stats()
		if s.Room != "test" || s.Self != a.Self() || s.Members != 3 || s.ViewChanges == 0 ||
			s.MessagesSent != 200 || s.MessagesDelivered != 200 || s.Sent.Bytes < 200*1000 || len(s.FramesSent) == 0 ||
			s.RepairsAnswered == 0 || s.WindowSize == 0 || s.Backlog != 0 || s.RoundTrip <= 0 {
			t.Errorf("sender: %+v", s)
		}
		clear(s.FramesSent)
		if len(a.Stats().FramesSent) == 0 {
			t.Error("a snapshot shares its maps with the member")
		}
		must(t, b.Close())
		if s := b.Stats(); s.MessagesSent != 0 || s.MessagesDelivered != 200 || s.Received.Bytes < 200*1000 ||
			len(s.FramesReceived) == 0 || s.RepairsAsked == 0 || s.HeldBack != 0 {
			t.Errorf("receiver, closed: %+v", s)
		}
	})
}
