package sim

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/clique-mesh/clique/internal/mark"
	"github.com/clique-mesh/clique/internal/testbed/tier"
	"github.com/clique-mesh/clique/internal/wire"
)

// Faults that people have met in similar software. The checker judges every
// scenario as well, so each test states only what is special to it.

func TestIsolateEverybodyThenHeal(t *testing.T) {
	for _, n := range []int{3, 10} {
		scenario(t, 5, Config{}, func(t *testing.T, w *World) {
			members := form(t, w, n)
			for _, m := range members {
				w.Split(m)
			}
			w.Run(2 * time.Minute)
			for _, m := range members {
				must(t, w.Settle(0, m))
			}
			w.Heal()
			must(t, w.Settle(2*time.Second))
		})
	}
}

func TestHealWhileOthersStillAgreeOnTheFailure(t *testing.T) {
	for _, kind := range []wire.Kind{wire.KindFA, wire.KindPropose, wire.KindReport, wire.KindInstall} {
		scenario(t, 8, Config{}, func(t *testing.T, w *World) {
			members := form(t, w, 3)
			defer chatter(w, 50*ms, members...)()
			w.Net.Jitter = 5 * ms
			w.Split(members[w.Seed%3])
			w.Net.Watch = func(d *Datagram) {
				if d.Has(kind) {
					w.Heal()
					w.Net.Watch = nil
				}
			}
			if !w.Until(5*time.Second, func() bool { return w.Net.Watch == nil }) {
				t.Fatalf("nobody sent %v", kind)
			}
			w.Run(time.Second)
		})
	}
}

func TestOnePairIsCutOff(t *testing.T) {
	scenario(t, 6, Config{}, func(t *testing.T, w *World) {
		members := form(t, w, 3)
		a, c := members[w.Seed%3], members[(w.Seed+1+w.Seed/3)%3]
		defer unchanged(t, members...)()
		for _, cut := range [][2]*Member{{a, c}, {c, a}} {
			w.Cut(cut[0], cut[1])
			stop := chatter(w, 100*ms, members...)
			w.Run(30 * time.Second)
			stop()
			must(t, w.Settle(time.Second))
		}
	})
}

func TestOneMemberGoesDeaf(t *testing.T) {
	scenario(t, 8, Config{}, func(t *testing.T, w *World) {
		members := form(t, w, 4)
		deaf := members[w.Seed%4]
		rest := slices.DeleteFunc(slices.Clone(members), func(m *Member) bool { return m == deaf })
		w.Check.KeepTogether(Names(rest)...)
		stop := chatter(w, 500*ms, members...)
		views := len(rest[0].Views)
		for _, loss := range []float64{0.85, 1} {
			deaf.Host.InLoss = loss
			w.Run(time.Minute)
		}
		stop()
		must(t, w.Settle(time.Second, rest...))
		if n := len(rest[0].Views) - views; n > 3 {
			t.Errorf("it flapped: the others installed %d views", n)
		}
		w.Heal()
	})
}

func TestNearlyDeafOrMuteMemberHoldsBack(t *testing.T) {
	scenario(t, 8, Config{}, func(t *testing.T, w *World) {
		members := form(t, w, 4)
		if h := members[3].Host; w.Seed%2 == 0 {
			h.InLoss = 0.97
		} else {
			h.OutLoss = 0.97
		}
		w.Check.KeepTogether(Names(members[:3])...)
		w.Run(5 * time.Minute)
		if n := len(members[0].Views); n > 40 {
			t.Errorf("the others installed %d views", n)
		}
		w.Heal()
	})
}

func TestCleanSplitsAlwaysHealAtOnce(t *testing.T) {
	scenario(t, 3, Config{}, func(t *testing.T, w *World) {
		members := form(t, w, 4)
		for range 10 {
			w.Split(members[:2]...)
			must(t, w.Settle(4*time.Second, members[:2]...))
			must(t, w.Settle(time.Second, members[2:]...))
			w.Heal()
			must(t, w.Settle(1500*ms))
		}
	})
}

func TestRollingRestartWithLateDuplicates(t *testing.T) {
	scenario(t, 6, Config{}, func(t *testing.T, w *World) {
		members := form(t, w, 4)
		w.Net.Duplicate, w.Net.Late = 0.5, 5*time.Second
		var fresh []*Member
		for i, old := range members {
			stop := chatter(w, 100*ms, w.Running()...)
			w.Run(time.Second)
			if i%2 == 0 {
				old.Leave()
				w.Until(time.Second, old.Stopped)
			}
			fresh = append(fresh, w.Start(old.Host.Name))
			w.Check.KeepTogether(Names(fresh)...)
			stop()
			must(t, w.Settle(5*time.Second))
			if witness := members[3]; old != witness && !slices.ContainsFunc(witness.Views, func(v View) bool { return slices.Contains(v.Left, old) }) {
				t.Errorf("%s never saw %s go", witness.Name, old.Name)
			}
		}
		defer unchanged(t, fresh...)()
		w.Run(10 * time.Second)
	})
}

func TestKillAtEveryStepOfAViewChange(t *testing.T) {
	tier.Long(t)
	for _, kind := range viewChangeKinds {
		t.Run(kind.String(), func(t *testing.T) {
			scenario(t, 12, Config{}, func(t *testing.T, w *World) {
				members := form(t, w, 5)
				stop := chatter(w, 20*ms, members...)
				killed := false
				w.Net.Watch = func(d *Datagram) {
					if killed || !d.Has(kind) {
						return
					}
					killed = true
					for _, m := range w.Running() {
						if w.chance(0.5) { // only some hear its last packet
							w.Cut(d.From, m)
						}
					}
					w.After(0, d.From.Crash)
				}
				members[w.Seed%5].Crash()
				w.Run(4 * time.Second)
				w.Start("joiner")
				w.Run(time.Second)
				members[(w.Seed+1)%5].Leave()
				w.Run(time.Second)
				stop()
				if !killed {
					t.Fatal("no such frame was sent")
				}
				w.Start("next")
			})
		})
	}
}

func TestChurnUnderFullLoad(t *testing.T) {
	scenario(t, 1, Config{}, func(t *testing.T, w *World) {
		w.Net.Rate = 4_000_000
		members := form(t, w, 3)
		w.Check.KeepTogether(Names(members)...)
		latest := map[*Member]uint64{}
		members[0].OnMessage = func(msg Message) { latest[msg.From] = msg.N }
		defer saturate(w, 4000, members...)()
		for i := range 100 {
			before := []uint64{latest[members[0]], latest[members[1]], latest[members[2]]}
			guest := w.Start("guest")
			if !w.Until(3*time.Second, func() bool { return len(guest.View().Members) == 4 }) {
				t.Fatalf("guest %d was not admitted", i)
			}
			guest.Leave()
			if !w.Until(3*time.Second, guest.Stopped) {
				t.Fatalf("guest %d could not leave", i)
			}
			for j, m := range members {
				if latest[m] == before[j] {
					t.Fatalf("%s made no progress during guest %d", m.Name, i)
				}
			}
		}
	})
}

func TestEveryCandidateVanishes(t *testing.T) {
	scenario(t, 5, Config{}, func(t *testing.T, w *World) {
		members := form(t, w, 3)
		defer unchanged(t, members...)()
		w.Net.Watch = func(d *Datagram) {
			if d.Has(wire.KindAJ1) && !slices.Contains(members, d.From) {
				w.After(0, d.From.Crash)
			}
		}
		w.Start("x")
		w.Start("y")
		w.Run(500 * ms)
		members[1].Send(100, Options{})
		must(t, w.Settle(10*ms, members...)) // they never stopped for it
		w.Run(5 * time.Second)
		if w.Marks()[mark.CandidateVanished] == 0 {
			t.Error("no candidate vanished")
		}
	})
}

func TestOneMembersHandshakesAreAllLost(t *testing.T) {
	for _, kinds := range [][]wire.Kind{{wire.KindAJ0, wire.KindAJ1, wire.KindAJ2}, {wire.KindAJ2}, {wire.KindWhoisReply}} {
		scenario(t, 8, Config{}, func(t *testing.T, w *World) {
			unlucky, rest := w.Start("x"), []*Member{w.Start("a"), w.Start("b"), w.Start("c")}
			w.Net.Drop = func(d *Datagram, _ *Member) bool { return d.From == unlucky && slices.ContainsFunc(kinds, d.Has) }
			together := func() bool {
				return !slices.ContainsFunc(rest, func(m *Member) bool { return !slices.Contains(rest[0].View().Members, m) })
			}
			if !w.Until(3*time.Second, together) {
				t.Errorf("without x's %v, the rest did not merge", kinds)
			}
			w.Net.Drop = nil
		})
	}
}

func TestLeaverIsRepairedByAnother(t *testing.T) {
	scenario(t, 6, Config{}, func(t *testing.T, w *World) {
		members := form(t, w, 4)
		a, b, c := members[w.Seed%3], members[(w.Seed+1)%3], members[3]
		w.Net.Drop = func(d *Datagram, to *Member) bool { return to == c && d.Has(wire.KindData) }
		for range 5 {
			a.Send(1000, Options{})
		}
		w.Run(10 * ms)
		a.Abandon()
		if !w.Until(time.Second, func() bool { return len(b.View().Members) == 3 }) || len(c.View().Members) != 4 || c.Delivered > 0 {
			t.Fatalf("b is in %v and c in %v", Names(b.View().Members), Names(c.View().Members))
		}
		w.Net.Drop = nil
		c.OnView = func(v View) {
			if c.Delivered != 5 || len(v.Failed) > 0 {
				t.Errorf("c reports %v failed with %d of 5 messages", Names(v.Failed), c.Delivered)
			}
		}
	})
}

func TestLastPacketsBeforeByeAreLost(t *testing.T) {
	scenario(t, 6, Config{}, func(t *testing.T, w *World) {
		members := form(t, w, 3)
		a, b := members[w.Seed%3], members[(w.Seed+1)%3]
		w.Net.Duplicate, w.Net.Late = 1, 2*time.Second
		w.Net.Drop = func(d *Datagram, _ *Member) bool { return d.From == a }
		w.After(ms, func() { w.Net.Drop = nil })
		a.Send(100, Options{})
		a.Send(100, Options{})
		w.Run(0)
		a.Leave()
		must(t, w.Settle(200*ms))
		if b.Delivered != 2 || len(b.View().Failed) > 0 {
			t.Errorf("b delivered %d of 2, and saw %v fail", b.Delivered, Names(b.View().Failed))
		}
		defer unchanged(t, w.Running()...)()
		w.Run(5 * time.Second)
	})
}

func TestPartsWithTheSameWireIDMerge(t *testing.T) {
	scenario(t, 8, Config{}, func(t *testing.T, w *World) {
		w.Host("a").WireID, w.Host("c").WireID = 42, 42
		a, b, c, d := w.Start("a"), w.Start("b"), w.Start("c"), w.Start("d")
		w.Split(a, b)
		stop := chatter(w, 30*ms, a, b, c, d)
		w.Run(2 * time.Second)
		ids := func() string { return fmt.Sprint(a.Stack.Stats().WireID == 42, c.Stack.Stats().WireID == 42) }
		if ids() != "true true" {
			t.Fatal("the ids did not collide")
		}
		w.Check.KeepTogether("a", "b", "c", "d")
		w.Heal()
		w.Run(3 * time.Second)
		stop()
		if ids() != "false false" {
			t.Errorf("a and c kept the id: %s", ids())
		}
	})
}

func TestClosedLaptop(t *testing.T) {
	scenario(t, 8, Config{}, func(t *testing.T, w *World) {
		members := form(t, w, 4)
		laptop := members[w.Seed%4]
		rest := slices.DeleteFunc(slices.Clone(members), func(m *Member) bool { return m == laptop })
		w.Check.KeepTogether(Names(rest)...)
		stop := chatter(w, 100*ms, rest...)
		laptop.Pause(time.Minute)
		w.Run(time.Minute - ms)
		stop()
		must(t, w.Settle(0, rest...))
		must(t, w.Settle(3*time.Second))
		if fa, asked := laptop.Frames(wire.KindFA), laptop.Frames(wire.KindRepairRequest); fa+asked > 0 {
			t.Errorf("it sent %d accusations and %d requests", fa, asked)
		}
	})
}

func TestLeavesThatOverlapAreNoFailures(t *testing.T) {
	scenario(t, 20, Config{}, func(t *testing.T, w *World) {
		members := form(t, w, 5)
		w.Net.Delay = 2 * ms
		stayer := members[w.Seed%5]
		stayer.OnView = func(v View) {
			if len(v.Failed) > 0 {
				t.Errorf("%v are said to have failed", Names(v.Failed))
			}
		}
		for _, m := range members {
			if m != stayer {
				w.After(w.Upto(12*ms), m.Leave)
			}
		}
		w.Run(12 * ms)
		must(t, w.Settle(100*ms))
	})
}

func TestRestartDoesNotHaltTheOthers(t *testing.T) {
	scenario(t, 4, Config{}, func(t *testing.T, w *World) {
		members := form(t, w, 4)
		victim := members[w.Seed%4]
		stop := latencies(w, 100*ms, slices.DeleteFunc(slices.Clone(members), func(m *Member) bool { return m == victim })...)
		w.Start(victim.Host.Name)
		w.Run(w.FailAfter + 100*ms)
		if all, _ := stop(); all[len(all)-1] > 20*ms {
			t.Errorf("a message took %v", all[len(all)-1])
		}
		must(t, w.Settle(0))
	})
}

func TestHealJustAsTheFailureIsNoticed(t *testing.T) {
	scenario(t, 60, Config{}, func(t *testing.T, w *World) {
		members := form(t, w, 6)
		w.Net.Loss = 0.2 * float64(w.Seed%2)
		stop := chatter(w, 300*ms, members...)
		w.Rand.Shuffle(len(members), func(i, j int) { members[i], members[j] = members[j], members[i] })
		w.Split(members[:1+w.Seed%3]...)
		w.Run(w.FailAfter - 400*ms + w.Upto(600*ms))
		w.Heal()
		w.Run(1500 * ms)
		stop()
		must(t, w.Settle(time.Duration(w.Seed%2)*time.Second+5*ms))
	})
}

// The leader's first calls reach a newcomer that cannot answer yet, and the next are lost.
func TestNewcomerIsCalledAgain(t *testing.T) {
	scenario(t, 10, Config{}, func(t *testing.T, w *World) {
		leader := form(t, w, 4)[0]
		newcomer, lost := w.Start("newcomer"), 0
		w.Run(100 * ms) // it has its id
		w.Net.Drop = func(d *Datagram, to *Member) bool {
			if d.From != leader || to != newcomer || !d.Has(wire.KindAJ0) {
				return false
			}
			lost++
			return lost <= 3
		}
		must(t, w.Settle(200*ms))
	})
}
