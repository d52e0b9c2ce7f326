package sim

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/clique-mesh/clique/internal/sim/check"
	"github.com/clique-mesh/clique/internal/testbed/tier"
	"github.com/clique-mesh/clique/internal/wire"
)

// Flow control and large messages while members come and go. Run with -v for the figures.

// timeToDeliver returns how long it takes until each of the members has read so many messages in all.
func timeToDeliver(t testing.TB, w *World, limit time.Duration, messages int, members ...*Member) time.Duration {
	t.Helper()
	start := w.Now()
	lacks := func(m *Member) bool { return m.Delivered < messages }
	if !w.Until(limit, func() bool { return !slices.ContainsFunc(members, lacks) }) {
		t.Fatalf("%s has not read %d messages after %v", members[slices.IndexFunc(members, lacks)].Name, messages, limit)
	}
	return w.Now() - start
}

func TestSilentMemberHoldsUpNoLine(t *testing.T) {
	scenario(t, 3, Config{FailAfter: 10 * time.Second}, func(t *testing.T, w *World) {
		members := form(t, w, 12)
		w.Net.Rate = 6_000_000
		members[5].Crash()
		members = w.Running()
		defer unchanged(t, members...)()
		stop := latencies(w, 25*ms, members[:2]...) // more than the window and the first credit
		w.Run(5 * time.Second)
		all, _ := stop()
		if t.Logf("the slowest line took %v", all[len(all)-1]); all[len(all)-1] > 300*ms {
			t.Error("want at most 300 ms")
		}
	})
}

func TestSilentMemberHoldsUpNoLargeMessage(t *testing.T) {
	scenario(t, 4, Config{FailAfter: 10 * time.Second}, func(t *testing.T, w *World) {
		members := form(t, w, 4)
		defer unchanged(t, members...)()
		w.Net.Rate = 6_000_000
		w.Split(members[3])
		members[1].Send(1<<20, Options{Bulk: w.Seed%2 == 1})
		t.Logf("1 MiB took %v", timeToDeliver(t, w, 2*time.Second, 1, members[:3]...))

		// Nor does it draw many frames from a sender that waits for its receipt.
		members[1].Stack.Hurry(members[1].Stack.Accepted())
		members[1].Stack.Bulk.Hurry(members[1].Stack.Bulk.Accepted())
		probes := members[1].Frames(wire.KindProbe)
		w.Run(3 * time.Second)
		if probes = members[1].Frames(wire.KindProbe) - probes; probes > 4 {
			t.Errorf("it was polled %d times in 3 s", probes)
		}
		w.Heal()
		timeToDeliver(t, w, 5*time.Second, 1, members[3])
	})
}

// restartEvery has a member start and crash over and over, until the returned function is called.
func restartEvery(w *World, host string, period time.Duration) (stop func()) {
	stopped := false
	var next func()
	next = func() {
		if !stopped {
			w.Start(host)
			w.After(period, next)
		}
	}
	next()
	return func() { stopped = true }
}

func TestLargeMessageOutlivesViews(t *testing.T) {
	tier.Long(t)
	for _, c := range []struct {
		size, rate int
		loss       float64
		opt        Options
	}{
		{1 << 20, 6_000_000, 0, Options{}},
		{1 << 20, 6_000_000, 0.1, Options{Total: true}},
		{8 << 20, 6_000_000, 0, Options{}},
		{2 << 20, 1_000_000, 0.1, Options{Bulk: true}},
		{wire.MaxMessage, 20_000_000, 0, Options{}},
	} {
		t.Run(fmt.Sprintf("%d MiB at %d bit/s, loss %v", c.size>>20, c.rate, c.loss), func(t *testing.T) {
			if c.size > 1<<20 {
				tier.Long(t)
			}
			var calm time.Duration
			scenario(t, 3, Config{}, func(t *testing.T, w *World) {
				members := form(t, w, 3)
				w.Check.KeepTogether(Names(members)...)
				w.Net.Rate, w.Net.Loss = c.rate, c.loss
				if w.Seed > 0 {
					defer restartEvery(w, "x", time.Second)()
					w.Run(time.Second + w.Upto(time.Second))
				}
				views := len(members[0].Views)
				members[w.Seed%2].Send(c.size, c.opt)
				members[w.Seed%2].Send(10, Options{})
				took := timeToDeliver(t, w, 2*time.Minute, 2, members...)
				if w.Seed == 0 {
					calm = took
				}
				if t.Logf("took %v and %d views", took, len(members[0].Views)-views); took > 3*calm {
					t.Errorf("want at most three times %v", calm)
				}
			})
		})
	}
}

func TestNewcomerTalksWhileItCatchesUp(t *testing.T) {
	scenario(t, 2, Config{}, func(t *testing.T, w *World) {
		members := form(t, w, 3)
		w.Net.Rate = 1_000_000
		members[0].Send(2<<20, Options{Bulk: w.Seed == 0})
		w.Run(10 * time.Second)
		first, frames := w.Start("x"), w.Net.Frames
		w.Run(2 * time.Second)
		second := w.Start("y") // the first steps on with a part of the message
		w.Run(2 * time.Second)
		members[1].Send(100, Options{})
		first.Send(100, Options{})
		timeToDeliver(t, w, time.Second, 2, first, second, members[2])
		timeToDeliver(t, w, 25*time.Second, 3, w.Running()...)
		t.Logf("done after %v and %d frames more", w.Now(), w.Net.Frames-frames)
	})
}

func TestLargeMessageGoesOnWhenAnOlderMemberComesAndGoes(t *testing.T) {
	scenario(t, 4, Config{}, func(t *testing.T, w *World) {
		members := form(t, w, 3)
		w.Net.Rate, w.Host("old").Version = 6_000_000, wire.Version1
		for range 2 {
			members[0].Send(300_000, Options{Bulk: true})
			members[0].Send(100_000, Options{Total: true})
			members[0].Send(100_000, Options{To: members[1], Bulk: w.Seed%2 == 0})
		}
		w.Run(w.Upto(500 * ms))
		old := w.Start("old")
		w.Run(600 * ms)
		if old.Leave(); len(old.View().Members) != 4 {
			t.Error("it had not joined")
		}
		timeToDeliver(t, w, 5*time.Second, 6, members[1])
	})
}

func TestLinesPassTheirSendersBulk(t *testing.T) {
	scenario(t, 3, Config{}, func(t *testing.T, w *World) {
		members := form(t, w, 4)
		defer unchanged(t, members...)()
		w.Net.Rate, w.Net.Loss = 1_000_000, 0.1
		start, sender := w.Now(), members[w.Seed]
		var sentAt, waits []time.Duration
		for _, m := range members {
			m.OnMessage = func(msg Message) {
				if msg.N < check.Bulk && m != sender {
					waits = append(waits, w.Now()-sentAt[msg.N-1])
				}
			}
		}
		sender.Send(4<<20, Options{Bulk: true})
		for range 35 {
			w.Run(time.Second)
			sentAt = append(sentAt, w.Now())
			sender.Send(100, Options{})
		}
		timeToDeliver(t, w, time.Minute, 36, members...)
		slices.Sort(waits)
		worst, took := waits[len(waits)-1], w.Now()-start
		if t.Logf("lines: median %v, worst %v; 4 MiB: %v", waits[len(waits)/2], worst, took); worst > 700*ms || took > 75*time.Second {
			t.Error("want at most 700 ms and 75 s")
		}
	})
}

func TestOrdinaryMessagesNeverStarveBulk(t *testing.T) {
	scenario(t, 2, Config{}, func(t *testing.T, w *World) {
		members := form(t, w, 3)
		defer unchanged(t, members...)()
		w.Net.Rate, w.Net.Loss = 1_000_000, 0.1
		defer flood(w, 50_000, Options{}, members[:1+w.Seed]...)()
		members[0].Send(10_000, Options{Bulk: true})
		arrived := false
		members[2].OnMessage = func(msg Message) { arrived = arrived || msg.N > check.Bulk }
		if !w.Until(20*time.Second, func() bool { return arrived }) {
			t.Error("it has not arrived")
		}
	})
}

// flood keeps members' outboxes full until the returned function is called.
func flood(w *World, size int, opt Options, members ...*Member) (stop func()) {
	stopped := false
	var next func()
	next = func() {
		for _, m := range members {
			if m.Waiting() == 0 && !stopped {
				m.Send(size, opt)
			}
		}
		if !stopped {
			w.After(ms, next)
		}
	}
	next()
	return func() { stopped = true }
}

func TestBulkTakesOnlyWhatOrdinaryMessagesLeave(t *testing.T) {
	scenario(t, 2, Config{}, func(t *testing.T, w *World) {
		members := form(t, w, 4)
		w.Net.Rate = 6_000_000
		members[0].Send(8<<20, Options{Bulk: true})
		w.Run(2 * time.Second)
		stop := flood(w, 1000, Options{}, members[w.Seed]) // its own, or another's
		w.Run(5 * time.Second)
		stop()
		share := float64(members[3].Delivered) * 8000 / 5 / 6e6
		if t.Logf("%.0f%% of the channel is ordinary payload", 100*share); share < 0.75 {
			t.Error("want 75%")
		}
	})
}
