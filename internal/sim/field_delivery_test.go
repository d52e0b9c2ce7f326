package sim

import (
	"bytes"
	"strings"
	"testing"
	"time"

	"github.com/clique-mesh/clique/internal/link"
	"github.com/clique-mesh/clique/internal/stack"
	"github.com/clique-mesh/clique/internal/wire"
)

func TestOneMemberStopsReading(t *testing.T) {
	scenario(t, 3, Config{}, func(t *testing.T, w *World) {
		var log bytes.Buffer
		w.Trace, w.Net.Rate = &log, 40_000_000
		members := form(t, w, 3)
		slow, a, b := members[w.Seed%3], members[(w.Seed+1)%3], members[(w.Seed+2)%3]
		w.Check.KeepTogether(a.Name, b.Name)
		slow.StopReading()
		stop := saturate(w, 5000, a)
		w.Run(w.StallAfter)
		if len(a.View().Members) != 3 {
			t.Fatal("it was excluded early")
		}
		w.Run(2 * time.Second)
		stop()
		must(t, w.Settle(time.Second, a, b))
		if backlog := slow.Stack.Stats().Transport.Backlog; backlog > stack.Budget*link.MaxDatagram {
			t.Errorf("its backlog is %d bytes", backlog)
		}
		if want := a.Name + ` logs msg="member excluded" name=` + slow.Name; !strings.Contains(log.String(), want) {
			t.Errorf("the log lacks %q", want)
		}
		still := unchanged(t, a, b)
		w.Run(20 * time.Second)
		still()
		slow.ReadEvery(0)
		must(t, w.Settle(2*time.Second))
	})
}

func TestSlowReaderPacesAndStays(t *testing.T) {
	scenario(t, 2, Config{Budget: 64}, func(t *testing.T, w *World) {
		members := form(t, w, 3)
		defer unchanged(t, members...)()
		members[1].ReadEvery(200 * ms)
		stop := saturate(w, 1000, members[0])
		w.Run(30 * time.Second)
		stop()
		if ahead := members[2].Delivered - members[1].Delivered; ahead > 64 || members[1].Delivered < 100 {
			t.Errorf("it has read %d, and the others are %d ahead", members[1].Delivered, ahead)
		}
		members[1].ReadEvery(0)
	})
}

func TestOneRequestAndOneAnswerForEachLoss(t *testing.T) {
	scenario(t, 3, Config{}, func(t *testing.T, w *World) {
		members := form(t, w, 20)
		defer unchanged(t, members...)()
		losses, last := 0, false
		w.Net.Drop = func(d *Datagram, _ *Member) bool {
			lost := last || w.chance(0.2)
			if lost && len(d.Data) > 500 {
				losses++
			}
			return lost
		}
		for i := range 100 {
			members[i%20].Send(800, Options{})
			last = i == 99
			w.Run(0)
			last = false
			w.Run(50 * ms)
		}
		must(t, w.Settle(2*time.Second))
		var asked, answered uint64
		for _, m := range members {
			repairs := m.Stack.Stats().Transport.Repairs
			asked, answered = asked+repairs.Asked, answered+repairs.Answered
		}
		// A loss is one datagram at one member, so one multicast mends several.
		if asked > uint64(losses) || answered > uint64(losses)/2 {
			t.Errorf("%d losses took %d requests and %d answers", losses, asked, answered)
		}
	})
}

func TestSenderOfALargeMessageIsKilled(t *testing.T) {
	outcomes := map[int]bool{}
	scenario(t, 12, Config{}, func(t *testing.T, w *World) {
		members := form(t, w, 4)
		w.Net.Loss, w.Net.Rate = 0.1, 100_000_000
		sender := members[w.Seed%4]
		sender.Send(1<<20, Options{})
		w.Run(time.Duration(w.Seed+1) * 20 * ms)
		sender.Crash()
		must(t, w.Settle(5*time.Second))
		survivors := w.Running()
		for _, m := range survivors {
			if outcomes[m.Delivered] = true; m.Delivered != survivors[0].Delivered {
				t.Errorf("%s and %s differ", m.Name, survivors[0].Name)
			}
		}
	})
	if len(outcomes) != 2 {
		t.Errorf("the kills all came too early or too late: %v", outcomes)
	}
}

func TestEverySize(t *testing.T) {
	scenario(t, 2, Config{}, func(t *testing.T, w *World) {
		members := form(t, w, 3)
		w.Net.Loss = 0.1 * float64(w.Seed)
		a, b := members[0], members[1]
		for i := range 12_000 {
			a.Send(min(i%6, 1), Options{})
		}
		must(t, w.Settle(time.Second))
		for size := link.MaxDatagram - 120; size < link.MaxDatagram+20; size++ {
			b.Send(size, Options{})
			b.Send(2*size, Options{})
			w.Run(5 * ms)
		}
		b.Send(wire.MaxMessage, Options{})
		must(t, w.Settle(10*time.Second))
		if want := 12_000 + 2*140 + 1; members[2].Delivered != want {
			t.Errorf("delivered %d of %d", members[2].Delivered, want)
		}
	})
}

func TestDuplicationWithReordering(t *testing.T) {
	scenario(t, 5, Config{}, func(t *testing.T, w *World) {
		members := form(t, w, 4)
		defer unchanged(t, members...)()
		w.Net.Duplicate, w.Net.Jitter, w.Net.Late = 0.3, 40*ms, 200*ms
		for i, m := range members {
			previous := members[(i+3)%4]
			m.OnMessage = func(msg Message) { // four chains of replies go round the ring
				if msg.From == previous && msg.N < 100 {
					m.Send(300, Options{})
				}
			}
			m.Send(300, Options{})
		}
		if !w.Until(20*time.Second, func() bool { return members[0].Delivered == 400 }) {
			t.Errorf("delivered %d of 400", members[0].Delivered)
		}
	})
}

// An echo shows that its carrier has that one packet, not all before it. Taking
// it for more would make healthy members blame themselves for what nobody had.
func TestOnlyTheSenderIsBlamedForPacketsThatNobodyGets(t *testing.T) {
	scenario(t, 6, Config{}, func(t *testing.T, w *World) {
		members := form(t, w, 3)
		x, a, b := members[w.Seed%3], members[(w.Seed+1)%3], members[(w.Seed+2)%3]
		w.Check.KeepTogether(a.Name, b.Name)
		w.Net.Loss = 0.15
		stop := chatter(w, 100*ms, members...)
		w.Run(3 * time.Second)
		w.Net.Drop = func(d *Datagram, _ *Member) bool { return d.From == x && len(d.Data) > 900 }
		x.Send(2000, Options{})
		views := len(a.Views)
		if !w.Until(10*time.Second, func() bool { return len(a.Views) > views }) {
			t.Error("the sender stayed")
		}
		stop()
		w.Net.Drop = nil
	})
}

// The sequencer's packets depend on those that wait for them, so a cache that
// is crowded with the latter must still take the former.
func TestTotalOrderWithACrowdedCache(t *testing.T) {
	scenario(t, 6, Config{Budget: 8}, func(t *testing.T, w *World) {
		members := form(t, w, 8)
		defer unchanged(t, members...)()
		w.Net.Loss, w.Net.Jitter = 0.05, 10*ms
		for _, m := range members {
			m.Send(30_000, Options{Total: true})
			for range 40 {
				m.Send(1000, Options{Total: true})
			}
		}
		must(t, w.Settle(30*time.Second))
	})
}
