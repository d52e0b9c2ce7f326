package sim

import (
	"fmt"
	"testing"
	"time"

	"github.com/clique-mesh/clique/internal/testbed/tier"
)

// On Wi-Fi, multicast goes at the lowest rate. Run with -v for the figures.

func wifi(w *World) { w.Net.Rate, w.Net.UnicastRate = 1_000_000, 30_000_000 }

// transfer returns how long it takes until everybody has a message.
func transfer(t *testing.T, w *World, from *Member, size int, opt Options) time.Duration {
	t.Helper()
	start := w.Now()
	from.Send(size, opt)
	must(t, w.Settle(2*time.Minute))
	return w.Now() - start
}

// unicastShare counts the bytes on the air from now on, and returns the share of them that was unicast.
func unicastShare(w *World) func() float64 {
	var unicast, all float64
	w.Net.Watch = func(d *Datagram) {
		if all += float64(len(d.Data)); d.Path.Segment == 0 {
			unicast += float64(len(d.Data))
		}
	}
	return func() float64 { return unicast / all }
}

func TestUnicastWhereItIsCheaper(t *testing.T) {
	tier.Long(t)
	for name, c := range map[string]struct {
		net  func(w *World)
		want time.Duration
	}{
		"clean":       {func(*World) {}, 4 * time.Second},
		"short queue": {func(w *World) { w.Net.Queue = 100 * ms }, 5 * time.Second},
		"lossy":       {func(w *World) { w.Net.Loss = 0.05 }, 7 * time.Second},
		"jitter":      {func(w *World) { w.Net.Delay, w.Net.Jitter = 2*ms, ms }, 5 * time.Second},
		"multicast is lossy and waits for a beacon": {func(w *World) {
			w.Net.Beacon = 100 * ms
			w.Net.Drop = func(d *Datagram, _ *Member) bool { return d.Path.Segment != 0 && w.chance(0.1) }
		}, 9 * time.Second},
	} {
		t.Run(name, func(t *testing.T) {
			scenario(t, 3, Config{}, func(t *testing.T, w *World) {
				if w.Seed == 1 {
					w.Key = make([]byte, 32)
				}
				members := form(t, w, 5)
				defer unchanged(t, members...)()
				wifi(w)
				c.net(w)
				w.Run(5 * time.Second)
				took := transfer(t, w, members[1], 2_000_000, Options{Bulk: w.Seed == 2})
				if t.Logf("2 MB to four took %v", took); took > c.want {
					t.Errorf("want at most %v", c.want)
				}
			})
		})
	}
}

func TestMulticastWhereItIsCheaper(t *testing.T) {
	tier.Long(t)
	for _, c := range []struct{ members, multicast, unicast int }{
		{2, 6, 6}, {5, 1, 1}, {8, 6, 6}, {12, 6, 54}, {5, 100, 100},
	} {
		t.Run(fmt.Sprintf("%+v", c), func(t *testing.T) {
			scenario(t, 1, Config{}, func(t *testing.T, w *World) {
				members := form(t, w, c.members)
				w.Net.Rate, w.Net.UnicastRate = c.multicast*1e6, c.unicast*1e6
				share := unicastShare(w)
				took := transfer(t, w, members[1], 4_000_000, Options{})
				if t.Logf("took %v; %.2f%% was unicast", took, 100*share()); share() > 0.01 {
					t.Error("want at most 1%, for measuring")
				}
			})
		})
	}
}

func TestQuietRoomMeasuresNothing(t *testing.T) {
	scenario(t, 1, Config{}, func(t *testing.T, w *World) {
		members := form(t, w, 5)
		wifi(w)
		transfer(t, w, members[0], 500_000, Options{})
		w.Run(3 * time.Second)
		share := unicastShare(w)
		defer chatter(w, 100*ms, members...)()
		if w.Run(time.Minute); share() > 0 {
			t.Errorf("%.2f%% was unicast", 100*share())
		}
	})
}

func TestChoiceFollowsTheChannel(t *testing.T) {
	tier.Long(t)
	for name, change := range map[string]func(w *World, m *Member){
		"unicast slows down":  func(w *World, _ *Member) { w.Net.UnicastRate = 2_000_000 },
		"unicast collapses":   func(w *World, _ *Member) { w.Net.UnicastRate = 1_000_000 },
		"multicast speeds up": func(w *World, _ *Member) { w.Net.Rate = 12_000_000 },
		"a firewall blocks unicast": func(w *World, m *Member) {
			w.Net.Drop = func(d *Datagram, to *Member) bool { return d.Path.Segment == 0 && to == m }
		},
		"large unicast vanishes": func(w *World, m *Member) {
			w.Net.Drop = func(d *Datagram, to *Member) bool { return d.Path.Segment == 0 && to == m && len(d.Data) > 1000 }
		},
		"the sender stops hearing a member": func(w *World, m *Member) { w.Cut(m, w.Members[0]) },
	} {
		t.Run(name, func(t *testing.T) {
			scenario(t, 1, Config{}, func(t *testing.T, w *World) {
				members := form(t, w, 5)
				defer unchanged(t, members...)()
				defer saturate(w, 1000, w.Members[0])()
				expect := func(after time.Duration, unicast bool) {
					t.Helper()
					w.Run(after)
					share, before := unicastShare(w), w.Members[2].Delivered
					w.Run(3 * time.Second)
					if got := w.Members[2].Delivered - before; share() > 0.5 != unicast || got < 200 {
						t.Fatalf("at %v, %.0f%% is unicast and %d messages came in 3 s", w.Now(), 100*share(), got)
					}
				}
				wifi(w)
				expect(time.Second, true)
				change(w, w.Members[2])
				if name == "multicast speeds up" {
					w.Run(20 * time.Second)
				}
				expect(8*time.Second, false)
				wifi(w)
				w.Heal()
				w.Net.Drop = nil
				expect(20*time.Second, true)
			})
		})
	}
}

func TestComingAndGoingDuringUnicast(t *testing.T) {
	scenario(t, 3, Config{}, func(t *testing.T, w *World) {
		members := form(t, w, 4)
		wifi(w)
		w.Check.KeepTogether(Names(members[:3])...)
		defer saturate(w, 1000, members[0])()
		w.Run(3 * time.Second)
		late := w.Start("late")
		if !w.Until(3*time.Second, func() bool { return late.Delivered > 0 }) {
			t.Fatal("the newcomer gets nothing")
		}
		members[3].Crash()
		w.Run(7 * time.Second)
		share := unicastShare(w)
		if w.Run(2 * time.Second); share() < 0.9 {
			t.Errorf("only %.0f%% is unicast again", 100*share())
		}
	})
}

func TestRelaysUseUnicastToo(t *testing.T) {
	scenario(t, 2, Config{}, func(t *testing.T, w *World) {
		w.Net.Range = func(from, to *Host) bool { return from.index-to.index == 1 || to.index-from.index == 1 }
		defer unchanged(t, form(t, w, 4)...)()
		wifi(w)
		took := transfer(t, w, w.Members[0], 2_000_000, Options{})
		if t.Logf("2 MB over three hops took %v", took); took > 10*time.Second {
			t.Error("want at most 10 s, where multicast needs 55")
		}
	})
}

func TestManySendersUseUnicast(t *testing.T) {
	scenario(t, 2, Config{}, func(t *testing.T, w *World) {
		members := form(t, w, 6)
		defer unchanged(t, members...)()
		wifi(w)
		for _, m := range members[1:] {
			m.Send(500_000, Options{})
		}
		took := transfer(t, w, members[0], 500_000, Options{})
		if t.Logf("3 MB from six took %v", took); took > 13*time.Second {
			t.Error("want at most 13 s, where multicast needs 27")
		}
	})
}
