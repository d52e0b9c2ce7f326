package sim

import (
	"fmt"
	"testing"
	"time"

	"github.com/clique-mesh/clique/internal/testbed/tier"
	"github.com/clique-mesh/clique/internal/wire"
)

// Faults of one member, which must neither part the others nor wedge them.

func TestOneMemberLagsAndDies(t *testing.T) {
	for _, c := range []struct {
		members int
		lag     time.Duration
	}{{4, 3 * time.Second}, {12, 2 * time.Second}} {
		t.Run(fmt.Sprint(c), func(t *testing.T) {
			scenario(t, 3, Config{}, func(t *testing.T, w *World) {
				members := form(t, w, c.members)
				faulty := members[c.members-1]
				w.Check.KeepTogether(Names(members[:c.members-1])...)
				lag, dying := time.Duration(0), false
				w.Net.Drop = func(d *Datagram, to *Member) bool {
					if to == faulty {
						w.After(lag, func() { faulty.receive(d) })
					}
					return to == faulty || dying && d.From == faulty && to != members[0]
				}
				stop := chatter(w, 200*ms, members...)
				for ; lag < c.lag; lag += 250 * ms { // its round trip must not set the others' pace of repair
					w.Run(time.Second)
				}
				w.Run(10 * time.Second)
				stop()
				w.Run(300 * ms)
				dying = true
				faulty.Send(1000, Options{})
				w.Run(ms)
				faulty.Crash()
			})
		})
	}
}

// The origin's answer, which the requester cannot get, must not cancel the helper's.
func TestLargePacketsMissOneReader(t *testing.T) {
	scenario(t, 6, Config{}, func(t *testing.T, w *World) {
		members := form(t, w, 3)
		reader, sender := members[1], members[2]
		defer unchanged(t, members...)()
		w.Net.Drop = func(d *Datagram, to *Member) bool {
			if d.From == sender && to == reader && len(d.Data) < 600 {
				w.After(40*ms, func() { reader.receive(d) })
			}
			return d.From == sender && to == reader
		}
		defer chatter(w, 200*ms, sender)()
		w.Run(10 * time.Second)
		sender.Send(1000, Options{})
		w.Run(20 * time.Second)
	})
}

// The leaver's probes draw ACKs, and the requests that ride on those must not hide that the reader is stuck.
func TestLeaveOutlastsAReaderThatGetsNoLargePacket(t *testing.T) {
	for _, delay := range []time.Duration{ms, 60 * ms, 100 * ms} {
		scenario(t, 2, Config{}, func(t *testing.T, w *World) {
			w.Net.Delay = delay
			members := form(t, w, 3)
			w.Net.Drop = func(d *Datagram, to *Member) bool { return to == members[2] && len(d.Data) > 600 }
			members[0].Send(1000, Options{})
			w.Run(ms)
			if members[0].Leave(); !w.Until(20*time.Second, members[0].Stopped) {
				t.Errorf("Leave hangs with a delay of %v", delay)
			}
			w.Net.Drop = nil
		})
	}
}

// One member has missed seconds of bulk when its sender crashes. The next change must wait until it has caught up.
func TestFetchingALongCutIsASignOfLife(t *testing.T) {
	for name, c := range map[string]struct {
		members, behind int
		restart, leave  bool
	}{
		"three":                {members: 3, behind: 1},
		"three, and a restart": {members: 3, behind: 1, restart: true},
		"five, and a restart":  {members: 5, behind: 1, restart: true},
		"five, and a leave":    {members: 5, behind: 1, leave: true},
		"the leader is behind": {members: 5, behind: 0, restart: true, leave: true},
	} {
		t.Run(name, func(t *testing.T) {
			scenario(t, 2, Config{}, func(t *testing.T, w *World) {
				w.Net.Delay = 20 * ms
				members := form(t, w, c.members)
				behind, sender := members[c.behind], members[2]
				w.Check.KeepTogether(Names(members[:2])...)
				w.Net.Drop = func(d *Datagram, to *Member) bool { return d.From == sender && to == behind && len(d.Data) > 600 }
				stop := saturate(w, 1000, sender)
				w.Run(4 * time.Second)
				stop()
				if sender.Crash(); c.restart {
					w.After(time.Second, func() { w.Start(sender.Host.Name) })
				}
				if c.leave {
					w.After(4*time.Second, members[4].Leave)
				}
				w.Run(5 * time.Second)
			})
		})
	}
}

// The patient member has no doubt yet about the one that the others drop, early in a merged view.
func TestMembersWithDifferentFailureTimes(t *testing.T) {
	for _, patience := range []time.Duration{6 * time.Second, 12 * time.Second, 30 * time.Second} {
		scenario(t, 4, Config{}, func(t *testing.T, w *World) {
			w.Host("a").FailAfter = patience
			form(t, w, 4)
			patient, crashed := w.Members[0], w.Members[3]
			w.Start("newcomer")
			must(t, w.Settle(5*time.Second))
			w.Check.KeepTogether(Names(w.Members[:3])...)
			w.Run(2 * time.Second)
			crashed.Crash()
			must(t, w.Settle(w.FailAfter+100*ms))

			defer unchanged(t, w.Running()...)()
			patient.Pause(patience - 6*time.Second + w.FailAfter) // the others wait as long as it has asked
			w.Run(patience)
		})
	}
}

func TestSenderThatIgnoresCredit(t *testing.T) {
	tier.Long(t)
	w := New(Config{})
	members := form(t, w, 2)
	members[1].ReadEvery(time.Second)
	members[0].Stack.Drain()
	for range 12 {
		members[0].Send(15<<20, Options{})
	}
	w.Run(5 * time.Second)
	if reader := members[1].Stack; len(reader.View().Members) != 1 || reader.Stats().Transport.Backlog > 165<<20 {
		t.Errorf("it stays, with a backlog of %d MB", reader.Stats().Transport.Backlog>>20)
	}
}

func TestReceiptNamesWhoLeftWhileTheMessageWaited(t *testing.T) {
	scenario(t, 1, Config{}, func(t *testing.T, w *World) {
		members := form(t, w, 2)
		members[1].Crash()
		members[0].Send(200<<10, Options{})
		w.Run(10 * time.Second)
		if o := members[0].Stack.Outcome(0, 1, 0); !o.Settled || len(o.Missing) != 1 {
			t.Errorf("the outcome is %+v", o)
		}
	})
}

func TestLossInTheLastBlockOnASlowLink(t *testing.T) {
	scenario(t, 1, Config{}, func(t *testing.T, w *World) {
		w.Net.Rate, w.Net.Delay = 2_000_000, 10*ms
		members := form(t, w, 3)
		packets := 0
		w.Net.Drop = func(d *Datagram, to *Member) bool {
			if to == members[1] && len(d.Data) > 1000 {
				packets++
			}
			return to == members[1] && len(d.Data) > 1000 && packets == 70
		}
		members[0].Send(90<<10, Options{})
		members[0].Stack.Hurry(1)
		must(t, w.Settle(time.Second))
	})
}

// Two members that both believe that they lead, and suspect each other, must not outbid each other for ever.
func TestOverlappingShortSplits(t *testing.T) {
	scenario(t, 100, Config{}, func(t *testing.T, w *World) {
		members := form(t, w, 5)
		w.Net.Jitter = 2 * ms
		for range 2 {
			w.Split(pick(w, members...), pick(w, members...))
			w.Run(w.FailAfter*2/3 + w.Upto(w.FailAfter/2))
			pick(w, members...).Pause(w.Upto(time.Second))
			w.After(w.Upto(time.Second), w.Heal)
		}
		w.Run(2 * time.Second)
		w.Net.Frames = 0
		if must(t, w.Settle(3*w.FailAfter)); w.Net.Frames > 2000 {
			t.Errorf("it took %d frames", w.Net.Frames)
		}
	})
}

// The leader's last packet keeps its companions from installing a merged view
// until the newcomer has voted against them. Then they arrive one by one.
func TestLatecomersStayTogether(t *testing.T) {
	scenario(t, 30, Config{}, func(t *testing.T, w *World) {
		members := form(t, w, 4)
		leader := members[0]
		w.Check.KeepTogether(Names(members[1:])...)
		w.Net.Jitter = 30 * ms
		w.Net.Drop = func(d *Datagram, _ *Member) bool { return d.From == leader && len(d.Data) > 600 }
		leader.Send(1000, Options{})
		w.Start("newcomer")
		w.Run(w.FailAfter + w.Upto(w.FailAfter))
		w.Net.Drop = nil
	})
}

// A member that has reported to a later ballot must not take the INSTALL of an earlier one, which nobody else will.
func TestLateInstallOfADeadLeader(t *testing.T) {
	scenario(t, 10, Config{}, func(t *testing.T, w *World) {
		members := form(t, w, 4)
		w.Check.KeepTogether(Names(members[1:])...)
		withhold(&plan{World: w, hosts: w.hosts, culprit: members[0], hops: 1, sizes: []int{100}})
		w.Run(2 * w.FailAfter)
		if w.Net.Watch = nil; !members[0].Stopped() {
			t.Error("no INSTALL was withheld")
		}
	})
}

// A packet that nobody could get reaches one member just as another runs out of
// patience. That one must not blame its new holder, nor itself, before it has asked.
func TestStuckPacketComesLateToOne(t *testing.T) {
	for _, inCut := range []bool{false, true} {
		t.Run(fmt.Sprint("in a cut: ", inCut), func(t *testing.T) {
			scenario(t, 20, Config{}, func(t *testing.T, w *World) {
				w.Net.Delay = 20 * ms
				members := form(t, w, 4)
				unlucky, faulty := members[2], members[3]
				w.Check.KeepTogether(Names(members[:3])...)
				mended := w.Now() + 2*w.FailAfter - time.Duration(w.Seed)*40*ms
				w.Net.Drop = func(d *Datagram, to *Member) bool {
					return d.From == faulty && len(d.Data) > 600 && (to == unlucky || w.Now() < mended) ||
						to == unlucky && len(d.Data) > 600 && w.Now() < mended+1500*ms
				}
				faulty.Send(1000, Options{})
				if w.Run(time.Second); inCut {
					w.Start("newcomer")
				}
				w.Run(4 * w.FailAfter)
				w.Net.Drop = nil
			})
		})
	}
}

// The answers draw ACKs, and the ACKs carry the next request.
func TestRepairThatNeverArrivesSlowsDown(t *testing.T) {
	scenario(t, 2, Config{Budget: 32}, func(t *testing.T, w *World) {
		members := form(t, w, 8)
		w.Net.Drop = func(d *Datagram, to *Member) bool { return to == members[7] && len(d.Data) > 600 }
		for _, m := range members[:7] {
			m.Send(30_000, Options{})
		}
		w.Run(3 * time.Second)
		w.Net.Frames = 0
		if w.Run(time.Second); w.Net.Frames > 3000 {
			t.Errorf("%d frames a second", w.Net.Frames)
		}
		w.Net.Drop = nil
	})
}

// If it gave up, the caller would be left with a view that the pair never enters.
func TestOnlyFollowerOutwaitsLossInAMerge(t *testing.T) {
	scenario(t, 3, Config{}, func(t *testing.T, w *World) {
		members := form(t, w, 5)
		caller, follower := members[0], members[4]
		w.Split(members[3:]...)
		w.Run(10 * time.Second)
		views := len(caller.Views)
		w.Net.Watch = func(d *Datagram) {
			if d.Has(wire.KindJoin) {
				w.Net.Watch = nil
				w.Net.Drop = func(_ *Datagram, to *Member) bool { return to == follower }
				w.After(300*ms, func() { w.Net.Drop = nil })
			}
		}
		w.Heal()
		must(t, w.Settle(10*time.Second))
		if got := len(caller.Views) - views; got != 1 || w.Net.Watch != nil {
			t.Errorf("the merge took %d views; a JOIN was seen: %t", got, w.Net.Watch == nil)
		}
	})
}

// In a view of version 1, a member objects to dropping one that has come with it. If it alone
// has missed that one's departure, it must give way before the others find its report overdue.
func TestMemberThatMissesAStragglersExitStays(t *testing.T) {
	scenario(t, 40, Config{}, func(t *testing.T, w *World) {
		w.Host("a").Version = wire.Version1
		members := form(t, w, 5)
		straggler, unaware := members[3], members[4]
		w.Check.KeepTogether(Names(append(members[:3:3], unaware))...)
		w.Net.Drop = func(d *Datagram, to *Member) bool {
			return to == straggler && len(d.Data) > 600 || d.From == straggler && to == unaware && len(straggler.Stack.View().Members) == 1
		}
		straggler.OnView = func(View) { w.After(0, straggler.Crash) }
		members[1].Send(1000, Options{})
		w.After(4*time.Second+w.Upto(2*time.Second), func() { w.Start("newcomer") })
		w.Run(15 * time.Second)
		if !straggler.Stopped() {
			t.Error("the straggler has not stepped out")
		}
	})
}

func TestMemberIsGivenItsOwnFailureTimeToRepair(t *testing.T) {
	scenario(t, 3, Config{}, func(t *testing.T, w *World) {
		w.Host("a").FailAfter = 12 * time.Second
		members := form(t, w, 4)
		patient, same := w.Members[0], unchanged(t, members...)
		w.Net.Drop = func(d *Datagram, _ *Member) bool { return d.From == patient && len(d.Data) > 1000 }
		patient.Send(1000, Options{})
		w.Run(time.Second)
		patient.Pause(9 * time.Second)
		w.Net.Drop = nil
		w.Run(15 * time.Second)
		same()
	})
}
