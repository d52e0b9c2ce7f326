package sim

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/clique-mesh/clique/internal/testbed/tier"
	"github.com/clique-mesh/clique/internal/wire"
)

// Members come and go, and the rest keep talking. Run with -v for the figures.

// wander cuts members off and reconnects them, each state lasting 2 to 10 s. The
// function that it returns brings them all back, and says how long the witness's view took to follow.
func wander(w *World, witness *Member, members ...*Member) (stop func() (removal, admission []time.Duration)) {
	var removal, admission []time.Duration
	stopped, since := false, map[*Member]time.Duration{}
	witness.OnView = func(v View) {
		for _, m := range members {
			switch away := m.Host.InLoss == 1; {
			case away && slices.Contains(v.Left, m):
				removal = append(removal, w.Now()-since[m])
			case !away && slices.Contains(v.Joined, m):
				admission = append(admission, w.Now()-since[m])
			}
		}
	}
	for _, m := range members {
		var turn func()
		turn = func() {
			if !stopped {
				m.Host.InLoss, m.Host.OutLoss, since[m] = 1-m.Host.InLoss, 1-m.Host.OutLoss, w.Now()
				w.Logf("%s is away: %v", m.Name, m.Host.InLoss == 1)
				w.After(2*time.Second+w.Upto(8*time.Second), turn)
			}
		}
		w.After(2*time.Second+w.Upto(8*time.Second), turn)
	}
	return func() ([]time.Duration, []time.Duration) {
		stopped, witness.OnView = true, nil
		w.Heal()
		slices.Sort(removal)
		slices.Sort(admission)
		return removal, admission
	}
}

func percentile(sorted []time.Duration, p int) time.Duration {
	return sorted[(len(sorted)-1)*p/100].Round(ms)
}

func TestSteadyMembersTalkAmongWanderers(t *testing.T) {
	tier.Long(t)
	const length = 120
	for _, rate := range []int{6_000_000, 1_000_000} {
		t.Run(fmt.Sprint(rate), func(t *testing.T) {
			scenario(t, 3, Config{}, func(t *testing.T, w *World) {
				w.Net.Rate, w.Net.Loss = rate, 0.1
				members := form(t, w, 24)
				w.Rand.Shuffle(len(members), func(i, j int) { members[i], members[j] = members[j], members[i] })
				steady := members[:18]
				w.Check.KeepTogether(Names(steady)...)
				w.Net.Frames = 0
				views := len(steady[0].Views)
				silence, gather := latencies(w, 4500*ms, steady...), wander(w, steady[0], members[18:]...)
				w.Run(length * time.Second)
				frames := w.Net.Frames / length
				removal, admission := gather()
				start := w.Now()
				w.Until(time.Minute, func() bool {
					return !slices.ContainsFunc(members, func(m *Member) bool { return m.View().ID != steady[0].View().ID })
				})
				united := w.Now() - start
				all, _ := silence()
				t.Logf("p90 %v, p99 %v, worst %v; %d frames/s; %d views, one after %v; removal %v, worst %v; admission %v, worst %v",
					percentile(all, 90), percentile(all, 99), percentile(all, 100), frames, len(steady[0].Views)-views, united.Round(ms),
					percentile(removal, 50), percentile(removal, 100), percentile(admission, 50), percentile(admission, 100))
				if percentile(all, 99) > 500*ms || frames > 120 || united > 5*time.Second ||
					percentile(removal, 50) > 7*time.Second || percentile(admission, 50) > 3*time.Second {
					t.Error("a target is missed")
				}
			})
		})
	}
}

func TestTwoAreKilledInARow(t *testing.T) {
	scenario(t, 12, Config{}, func(t *testing.T, w *World) {
		members := form(t, w, 12)
		first, second := members[w.Seed], members[(w.Seed*5+1)%12]
		rest := slices.DeleteFunc(members, func(m *Member) bool { return m == first || m == second })
		w.Check.KeepTogether(Names(rest)...)
		w.Run(w.Upto(time.Second))
		w.Net.Frames = 0
		stop := latencies(w, time.Second, rest...)
		w.After(time.Second, first.Crash)
		w.After(3*time.Second, second.Crash)
		w.Run(10 * time.Second)
		frames := w.Net.Frames
		all, _ := stop()
		t.Logf("a line waits up to %v; %d frames", percentile(all, 100), frames)
		if percentile(all, 100) > 300*ms || frames > 500 || len(rest[0].View().Members) != 10 {
			t.Error("a target is missed")
		}
	})
}

// Whoever falls silent as it sends whichever frame of a round, the rest hardly wait.
func TestSilenceAtEveryStepHoldsNobodyUp(t *testing.T) {
	for _, kind := range []wire.Kind{wire.KindPropose, wire.KindReport, wire.KindInstall} {
		t.Run(kind.String(), func(t *testing.T) {
			scenario(t, 10, Config{}, func(t *testing.T, w *World) {
				members := form(t, w, 5)
				silent := members[0]
				if kind == wire.KindReport {
					silent = members[1]
				}
				rest := slices.DeleteFunc(slices.Clone(members[:4]), func(m *Member) bool { return m == silent })
				w.Check.KeepTogether(Names(members[:4])...)
				w.Net.Watch = func(d *Datagram) {
					if d.From != silent || !d.Has(kind) {
						return
					}
					w.Net.Watch = nil
					for _, m := range rest {
						if w.chance(0.5) {
							w.Cut(silent, m)
						}
					}
					w.After(0, func() { w.Split(silent) })
					w.After(2*time.Second, w.Heal)
				}
				stop := latencies(w, 20*ms, rest...)
				w.After(100*ms, members[4].Leave)
				w.Run(3 * time.Second)
				if all, _ := stop(); w.Net.Watch != nil || percentile(all, 100) > 300*ms {
					t.Errorf("a line waits up to %v", percentile(all, 100))
				}
			})
		})
	}
}

// The one that is left beside the leader may need a repair before it can be the first to install.
func TestCrashAfterAReportOnALossyPath(t *testing.T) {
	tier.Long(t)
	scenario(t, 100, Config{}, func(t *testing.T, w *World) {
		members := form(t, w, 4)
		w.Net.Loss, w.Net.Delay = 0.1, 20*ms
		w.Net.Watch = func(d *Datagram) {
			if d.From == members[2] && d.Has(wire.KindReport) {
				w.After(0, d.From.Crash)
			}
		}
		stop := latencies(w, 20*ms, members[:2]...)
		w.After(time.Second, members[3].Leave)
		w.Run(5 * time.Second)
		if all, _ := stop(); percentile(all, 100) > w.FailAfter/2 {
			t.Errorf("a line waits %v", percentile(all, 100))
		}
	})
}

// It answers what waited in its socket, and the others must not take that for the length of the path.
func TestPauseSlowsNobodysRepairs(t *testing.T) {
	scenario(t, 4, Config{}, func(t *testing.T, w *World) {
		members := form(t, w, 4)
		defer chatter(w, 100*ms, members[:3]...)()
		members[3].Pause(3 * time.Second)
		for range 50 {
			w.Run(100 * ms)
			for _, m := range members[:3] {
				if d := m.Stack.Stats().Transport.RoundTrip; d > 100*ms {
					t.Fatalf("%s reckons with a round trip of %v", m.Name, d)
				}
			}
		}
	})
}

// talkWithoutTheCut gives a view's leader a packet that nobody else can get, provokes a change, and times the others' lines.
func talkWithoutTheCut(t *testing.T, w *World, view []*Member, d time.Duration, provoke func()) {
	t.Helper()
	w.Net.Drop = func(d *Datagram, _ *Member) bool { return d.From == view[0] && len(d.Data) > 600 }
	view[0].Send(1000, Options{})
	stop := latencies(w, 50*ms, view[1:]...)
	provoke()
	w.Run(d)
	if all, _ := stop(); percentile(all, 100) > w.FailAfter/2 {
		t.Errorf("a line waits %v", percentile(all, 100))
	}
	w.Net.Drop = nil
}

// Every round stalls on a cut that only its leader holds, and a newcomer keeps asking for another.
func TestFailingRoundsLeaveTimeToTalk(t *testing.T) {
	scenario(t, 10, Config{}, func(t *testing.T, w *World) {
		members := form(t, w, 4)
		w.Net.Loss = 0.05
		talkWithoutTheCut(t, w, members, 6*time.Second, func() { w.Start("newcomer") })
	})
}

// The same goes for a view that is being merged. However often that fails, it does not wait longer for the caller.
func TestFailingMergesLeaveTimeToTalk(t *testing.T) {
	tier.Long(t)
	scenario(t, 20, Config{}, func(t *testing.T, w *World) {
		members := form(t, w, 7)
		few := members[4:]
		w.Split(few...)
		w.Run(10 * time.Second)
		w.Net.Loss, w.Net.Delay = 0.1, 20*ms
		talkWithoutTheCut(t, w, few, 8*time.Second, w.Heal)
	})
}

// Its own lines wait until it has the cut, so it cannot wait long for others to ask in its place.
func TestStragglerInACrowdAsksAgainSoon(t *testing.T) {
	tier.Long(t)
	scenario(t, 5, Config{}, func(t *testing.T, w *World) {
		w.Net.Delay, w.Net.Jitter = 20*ms, 30*ms
		members := form(t, w, 24)
		sender, straggler := members[1], members[2]
		stop := chatter(w, 500*ms, members...) // which measures the round trips
		w.Run(3 * time.Second)
		stop()
		must(t, w.Settle(5*time.Second))
		asked, start, views := straggler.Frames(wire.KindRepairRequest), w.Now(), len(straggler.Views)
		w.Net.Drop = func(d *Datagram, to *Member) bool {
			return to == straggler && len(d.Data) > 1000 && to.Frames(wire.KindRepairRequest) < asked+4
		}
		sender.Send(1000, Options{})
		w.After(50*ms, members[23].Leave)
		w.Until(10*time.Second, func() bool { return len(straggler.Views) > views })
		if took := w.Now() - start; took > w.FailAfter/2 {
			t.Errorf("with three answers lost, it installs the view after %v", took)
		}
	})
}

// A deaf member is still heard, so the others' lines depend on its packets, and it repairs none of them.
func TestDeafMembersPacketIsRepairedByOthersInTime(t *testing.T) {
	scenario(t, 10, Config{}, func(t *testing.T, w *World) {
		w.Net.Delay, w.Net.Jitter = 40*ms, 10*ms
		members := form(t, w, 5)
		deaf, unlucky := members[4], members[3]
		defer chatter(w, 100*ms, deaf)()
		stop := latencies(w, 100*ms, members[:4]...)
		w.Run(2 * time.Second)
		deaf.Host.InLoss = 1
		w.Net.Drop = func(d *Datagram, to *Member) bool { return d.From == deaf && to == unlucky }
		w.Run(150 * ms)
		w.Net.Drop = nil
		w.Run(1500 * ms)
		if all, _ := stop(); percentile(all, 100) > w.FailAfter/4 {
			t.Errorf("a line waits %v", percentile(all, 100))
		}
		w.Heal()
	})
}
