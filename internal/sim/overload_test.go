package sim

import (
	"fmt"
	"testing"
	"time"

	"github.com/clique-mesh/clique/internal/testbed/tier"
)

func TestCrowdOfSendersFillsTheChannel(t *testing.T) {
	tier.Long(t)
	for _, opt := range []Options{{}, {Bulk: true}} {
		t.Run(fmt.Sprint("bulk=", opt.Bulk), func(t *testing.T) {
			w := New(Config{})
			members := form(t, w, 64)
			defer unchanged(t, members...)()
			w.Net.Rate = 6_000_000
			for _, m := range members {
				for range 300 {
					m.Send(1000, opt)
				}
			}
			w.Run(3 * time.Second)
			before := members[0].Delivered
			w.Run(8 * time.Second)
			must(t, w.Check.Err())
			share := float64(members[0].Delivered-before) * 8000 / 8 / 6e6
			if t.Logf("%.0f%% of the channel is payload; round trip %v", 100*share, members[0].Stack.Stats().Transport.RoundTrip); share < 0.6 {
				t.Error("want 60%")
			}
		})
	}
}

// Every relay shares the one channel, so a packet takes many times its own airtime.
func TestOverloadedMeshKeepsItsView(t *testing.T) {
	tier.Long(t)
	scenario(t, 3, Config{}, func(t *testing.T, w *World) {
		w.Net.Range = inGrid(4)
		members := form(t, w, 24)
		defer unchanged(t, members...)()
		w.Net.Rate, w.Net.Loss = 6_000_000, 0.05*float64(w.Seed%2)
		for _, m := range members {
			m.Send(30_000, Options{Bulk: w.Seed == 2})
		}
		t.Logf("took %v", timeToDeliver(t, w, 2*time.Minute, len(members), members...))
	})
}

func TestOverloadedMeshChangesItsViewOnce(t *testing.T) {
	tier.Long(t)
	scenario(t, 2, Config{}, func(t *testing.T, w *World) {
		w.Net.Range = inGrid(3)
		members := form(t, w, 20)
		w.Net.Rate, w.Net.Loss, w.Net.Delay = 6_000_000, 0.05, time.Duration(1+19*w.Seed)*ms
		for _, m := range members {
			m.Send(30_000, Options{})
		}
		w.Run(2 * time.Second)
		w.Members[4].Crash()
		members = w.Running()
		w.Check.KeepTogether(Names(members)...)
		start, views := w.Now(), len(members[0].Views)
		timeToDeliver(t, w, 2*time.Minute, len(members), members...)
		t.Logf("removed after %v; all delivered after %v", members[0].Views[views].At-start, w.Now()-start)
		if views = len(members[0].Views) - views; views != 1 {
			t.Errorf("%d views", views)
		}
	})
}

// With no data at all, the handshakes of many small views could fill the channel, and keep it full.
func TestLongMeshFormsOnASlowChannel(t *testing.T) {
	tier.Long(t)
	scenario(t, 2, Config{LongNames: true}, func(t *testing.T, w *World) {
		w.Net.Range, w.Net.Rate, w.Net.Loss, w.Net.Burst, w.Net.Delay = inGrid(11), 6_000_000, 0.05, 3, 10*ms
		for i := range 44 {
			w.Start(hostName(i))
		}
		must(t, w.Settle(calmBudget*w.FailAfter))
		t.Logf("one view after %v and %d frames", w.Now(), w.Net.Frames)
	})
}

// A sender's share of the channel is about a packet a second, so a repair can wait for many others.
func TestSlowRepairsOnAMeshExcludeNobody(t *testing.T) {
	tier.Long(t)
	scenario(t, 2, Config{}, func(t *testing.T, w *World) {
		w.Net.Range = inGrid(9)
		members := form(t, w, 27)
		w.Split(w.Members[:9]...)
		w.Run(10 * time.Second)
		must(t, w.Settle(20*time.Second, w.Members[:9]...))
		must(t, w.Settle(20*time.Second, w.Members[9:]...))
		w.Net.Rate, w.Net.Loss, w.Net.Burst = 6_000_000, 0.05, 3
		for _, m := range members {
			m.Send(30_000, Options{})
		}
		w.Run(5 * time.Second)
		w.Heal()
		w.Check.KeepTogether(Names(w.Members[9:])...)
		must(t, w.Settle(3*time.Minute))
		t.Logf("took until %v", w.Now())
	})
}

func TestBeaconsAreNotTakenForAQueue(t *testing.T) {
	scenario(t, 2, Config{}, func(t *testing.T, w *World) {
		w.Net.Beacon = 300 * ms
		members := form(t, w, 4)
		w.Net.Rate, w.Net.Loss = 6_000_000, 0.05
		members[1].Send(512<<10, Options{})
		t.Logf("took %v", timeToDeliver(t, w, 20*time.Second, 1, members...)) // the smallest window would take 45 s
	})
}
