package sim

import (
	"bytes"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/clique-mesh/clique/internal/wire"
)

// In these tests somebody without the key records a private room and plays it back.
var private = Config{Key: bytes.Repeat([]byte{7}, 32)}

// A tape is recorded datagrams.
type tape [][]byte

// record appends the datagrams that want accepts, until w.Net.Watch is replaced.
func (tp *tape) record(w *World, want func(*Datagram) bool) {
	w.Net.Watch = func(d *Datagram) {
		if want(d) {
			*tp = append(*tp, slices.Clone(d.Data))
		}
	}
}

// play multicasts the tape to some members.
func (tp tape) play(w *World, every time.Duration, to ...*Member) {
	for _, data := range tp {
		for _, m := range to {
			w.Inject(m, data)
		}
		w.Run(every)
	}
}

// undisturbed plays a tape to a member that is being sent five messages a
// second, and fails the test if they pause or its view changes.
func undisturbed(t *testing.T, w *World, tp tape, m *Member) {
	t.Helper()
	same, last, gap := unchanged(t, m), w.Now(), time.Duration(0)
	m.OnMessage = func(Message) { gap, last = max(gap, w.Now()-last), w.Now() }
	tp.play(w, 200*ms, m)
	same()
	if gap = max(gap, w.Now()-last); gap > time.Second {
		t.Errorf("deliveries stopped for %v", gap)
	}
}

// A copy of b's unicast must not persuade a that b's multicast works.
func TestReplayAsMulticastStopsNoUnicast(t *testing.T) {
	scenario(t, 3, private, func(t *testing.T, w *World) {
		w.Host("b").NoMulticast = true
		w.Host("b").Peers = []netip.AddrPort{w.Host("a").Addr}
		var tp tape
		tp.record(w, func(d *Datagram) bool { return d.From.Name == "b" && d.Path.Segment == 0 })
		a, b := w.Start("a"), w.Start("b")
		must(t, w.Settle(20*time.Second))
		defer chatter(w, 200*ms, b)()
		w.Run(20 * time.Second)
		w.Net.Watch = nil
		w.Run(10 * time.Second)
		undisturbed(t, w, slices.Repeat(tp[:1], 100), a) // gossip
		undisturbed(t, w, tp, a)                         // and packets
	})
}

// In the chain a-b-c, old datagrams of c must not persuade a that it needs no relay.
func TestReplayMakesNoLink(t *testing.T) {
	scenario(t, 3, private, func(t *testing.T, w *World) {
		w.Net.Range = func(x, y *Host) bool { return x.Name == "b" || y.Name == "b" }
		a, _, c := w.Start("a"), w.Start("b"), w.Start("c")
		must(t, w.Settle(20*time.Second))
		w.Run(5 * time.Second)
		var tp tape
		tp.record(w, func(d *Datagram) bool { return d.From == c })
		defer chatter(w, 200*ms, c)()
		w.Run(30 * time.Second)
		w.Net.Watch = nil
		w.Run(20 * time.Second)
		undisturbed(t, w, tp, a)
	})
}

// Members defer to a call from a greater view, but not to one after another.
func TestReplayedCallsStopNoMerge(t *testing.T) {
	old := New(Config{Seed: 99, Key: private.Key})
	form(t, old, 3)
	var calls tape
	for i := range 40 {
		calls.record(old, func(d *Datagram) bool {
			return len(calls) == i && d.Has(wire.KindAJ0) && len(d.From.View().Members) > 1
		})
		visitor := old.Start("visitor")
		old.Run(2 * time.Second)
		visitor.Leave()
		old.Run(2 * time.Second)
	}
	if len(calls) != 40 {
		t.Fatalf("recorded %d calls", len(calls))
	}
	scenario(t, 3, private, func(t *testing.T, w *World) {
		a := w.Start("a")
		w.Run(2 * time.Second)
		start, b := w.Now(), w.Start("b")
		calls.play(w, 250*ms, a, b)
		if v := a.View(); len(v.Members) != 2 || v.At-start > 2*time.Second {
			t.Errorf("%v after %v", Names(v.Members), v.At-start)
		}
	})
}

// Datagrams that no member received are each their sender's latest when they are played.
func TestWithheldDatagramsKeepNobodyAlive(t *testing.T) {
	scenario(t, 3, private, func(t *testing.T, w *World) {
		members := form(t, w, 3)
		dead, rest := members[2], members[:2]
		var tp tape
		tp.record(w, func(d *Datagram) bool { return d.From == dead })
		dead.Host.OutLoss = 1
		chatter(w, 40*ms, dead)
		w.Run(2 * time.Second)
		dead.Crash()
		start := w.Now()
		if tp.play(w, time.Second, rest...); len(tp) < 40 {
			t.Fatalf("only %d datagrams were recorded", len(tp))
		}
		if v := rest[0].View(); len(v.Members) != 2 || v.At-start > 3*w.FailAfter {
			t.Errorf("the view is %v, since %v after the crash", Names(v.Members), v.At-start)
		}
	})
}

// All of an earlier run, and all of this one, is played to the members that remain.
func TestReplayOfWholeRunsChangesNothing(t *testing.T) {
	var tp tape
	run := func(seed uint64) (*World, []*Member) {
		w := New(Config{Seed: seed, Key: private.Key})
		tp.record(w, func(*Datagram) bool { return true })
		w.Net.Loss = 0.15
		m := form(t, w, 5)
		stop := chatter(w, 50*ms, m...)
		w.Run(3 * time.Second)
		m[4].Leave()
		m[3].Crash()
		w.Run(6 * time.Second)
		stop()
		w.Net.Loss = 0
		must(t, w.Settle(20*time.Second))
		w.Run(10 * time.Second)
		w.Net.Watch = nil
		return w, m[:3]
	}
	run(1)
	w, members := run(2)
	same := unchanged(t, members...)
	for _, m := range members {
		m.OnMessage = func(Message) { t.Errorf("%s delivered a message at %v", m.Name, w.Now()) }
	}
	tp.play(w, ms, members...)
	w.Run(10 * time.Second)
	same()
	for _, m := range members {
		m.OnMessage = nil
	}
	must(t, w.Finish(10*time.Second))
}
