package sim

import (
	"fmt"
	"testing"
	"time"

	"github.com/clique-mesh/clique/internal/mark"
)

// The checker holds all of these to the Direct guarantee. Run with -v for the figures.

// copiesForEach are the networks on which each of five members is sent its own copy.
var copiesForEach = map[string]func(w *World){
	"wifi": wifi,
	"no multicast": func(w *World) {
		w.Net.Rate = 30_000_000
		withoutMulticast(w, 0, 5)
	},
}

func TestDirectMessageSparesTheOthersAirtime(t *testing.T) {
	for name, network := range copiesForEach {
		t.Run(name, func(t *testing.T) {
			scenario(t, 2, Config{}, func(t *testing.T, w *World) {
				if network(w); w.Seed == 1 {
					w.Key = make([]byte, 32)
				}
				m := form(t, w, 5)
				defer unchanged(t, m...)()
				air := func(opt Options) time.Duration {
					w.Run(10 * time.Second)
					before := w.Net.Airtime
					took := transfer(t, w, m[1], 2_000_000, opt)
					t.Logf("%s, direct %v: %v, and %v of air", name, opt.To != nil, took, w.Net.Airtime-before)
					return w.Net.Airtime - before
				}
				if direct, all := air(Options{To: m[2], Bulk: w.Seed == 1}), air(Options{}); direct > all*6/10 {
					t.Error("want at most 60% of the air that a message for all takes")
				}
			})
		})
	}
}

// The addressee loses much, so at any moment only the sender can repair some of its packets.
func TestAbridgedMessageOutlivesAnyCrash(t *testing.T) {
	for name, victim := range map[string]int{"sender": 0, "addressee": 1, "bystander": 2} {
		t.Run(fmt.Sprint(name, " crashes"), func(t *testing.T) {
			scenario(t, 12, Config{}, func(t *testing.T, w *World) {
				copiesForEach["no multicast"](w)
				m := form(t, w, 5)
				w.Net.Drop = func(d *Datagram, to *Member) bool { return to == m[1] && len(d.Data) > 1000 && w.chance(0.5) }
				m[0].Send(100_000, Options{To: m[1]})
				m[0].Send(100, Options{})
				w.After(w.Upto(20*ms), func() { m[3].Send(100, Options{Total: w.Seed%2 == 0}) }) // the sender owes it a turn
				w.Run(w.Upto(100 * ms))
				m[victim].Crash()
				w.Check.KeepTogether(Names(w.Running())...)
				must(t, w.Settle(3*w.FailAfter))
				if w.Marks()[mark.Abridged] == 0 {
					t.Error("nothing was abridged")
				}
			})
		})
	}
}

// The others acknowledge packets that they hold only abridged, so their having them says nothing against the addressee.
func TestAddresseeStaysWhenOnlyTheSenderHasItsPackets(t *testing.T) {
	for name, fault := range map[string]func(w *World, sender *Member){
		"it crashes, and has a long failure time": func(_ *World, sender *Member) { sender.Crash() },
		"its large datagrams are lost":            func(*World, *Member) {},
	} {
		t.Run(name, func(t *testing.T) {
			scenario(t, 3, Config{}, func(t *testing.T, w *World) {
				m := stallAbridged(t, w, func(d *Datagram, m []*Member, _ *Member) bool { return d.From == m[0] })
				w.Check.KeepTogether(Names(m[1:])...)
				fault(w, m[0])
				w.Run(20 * time.Second)
				w.Net.Drop = nil
			})
		})
	}
}

func TestAddresseeThatGetsNoLargeDatagramStepsOut(t *testing.T) {
	scenario(t, 3, Config{}, func(t *testing.T, w *World) {
		m := stallAbridged(t, w, func(_ *Datagram, m []*Member, to *Member) bool { return to == m[1] })
		w.Check.KeepTogether(m[0].Name, m[2].Name, m[3].Name, m[4].Name)
		w.Run(3 * w.FailAfter)
		if w.Marks()[mark.StepOutBehind] == 0 {
			t.Error("it still holds the sender up")
		}
		w.Net.Drop = nil
	})
}

// stallAbridged has the first of five members send the second a direct message, of which large datagrams are lost.
func stallAbridged(t *testing.T, w *World, lost func(d *Datagram, m []*Member, to *Member) bool) []*Member {
	t.Helper()
	copiesForEach["no multicast"](w)
	w.Host("a").FailAfter = 12 * time.Second
	form(t, w, 5)
	m := w.Running()
	begun := map[*Member]bool{} // the first packet is whole for everybody
	w.Net.Drop = func(d *Datagram, to *Member) bool {
		drop := len(d.Data) > 1000 && begun[to] && lost(d, m, to)
		begun[to] = begun[to] || len(d.Data) > 1000
		return drop
	}
	m[0].Send(100_000, Options{To: m[1]})
	w.Run(500 * ms)
	if w.Marks()[mark.Abridged] == 0 {
		t.Fatal("nothing was abridged")
	}
	return m
}
