package sim

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/clique-mesh/clique/internal/testbed/tier"
	"github.com/clique-mesh/clique/internal/wire"
)

// Airtime and latency in virtual time, which is exact. Run with -v for the figures.

// latencies records how long the members' messages take to reach each other.
func latencies(w *World, every time.Duration, members ...*Member) (stop func() (sorted []time.Duration, messages int)) {
	var all []time.Duration
	sentAt, messages, stopped := map[*Member][]time.Duration{}, 0, false
	for _, m := range members {
		m.OnMessage = func(msg Message) {
			if at := sentAt[msg.From]; at != nil && msg.From != m {
				all = append(all, w.Now()-at[msg.N-1])
			}
		}
		var next func()
		next = func() {
			if !stopped {
				sentAt[m], messages = append(sentAt[m], w.Now()), messages+1
				m.Send(100, Options{})
				w.After(every, next)
			}
		}
		w.After(w.Upto(every), next)
	}
	return func() ([]time.Duration, int) {
		stopped = true
		w.Until(10*time.Second, func() bool { return len(all) == messages*(len(members)-1) })
		slices.Sort(all)
		return all, messages
	}
}

func TestChatAirtime(t *testing.T) {
	tier.Long(t)
	for _, c := range []struct {
		net    Network
		p99    time.Duration
		frames float64
	}{
		{Network{}, 10 * ms, 1.3},
		{Network{Loss: 0.1}, 100 * ms, 1.8},
		{Network{Loss: 0.3}, 400 * ms, 3.2},
		{Network{Loss: 0.1, Burst: 4, Beacon: 300 * ms}, 3 * time.Second, 2.5},
	} {
		t.Run(fmt.Sprintf("loss=%v,beacon=%v", c.net.Loss, c.net.Beacon), func(t *testing.T) {
			scenario(t, 4, Config{}, func(t *testing.T, w *World) {
				w.Net.Beacon = c.net.Beacon
				members := form(t, w, 4)
				defer unchanged(t, members...)()
				c.net.Delay = w.Net.Delay
				w.Net = c.net
				stop := latencies(w, 100*ms, members...)
				w.Run(5 * time.Minute / time.Duration(1+4*min(w.Seed, 1)))
				all, messages := stop()
				p99, frames := all[len(all)*99/100], float64(w.Net.Frames)/float64(messages)
				t.Logf("p99 %v, %.2f frames and %d bytes a message", p99, frames, w.Net.Bytes/messages)
				if p99 > c.p99 || frames > c.frames {
					t.Errorf("want at most %v and %v frames", c.p99, c.frames)
				}
			})
		})
	}
}

func TestIdleAirtime(t *testing.T) {
	scenario(t, 1, Config{}, func(t *testing.T, w *World) {
		for _, m := range form(t, w, 16) {
			m.Send(100, Options{})
		}
		w.Run(10 * time.Second)
		w.Net.Frames, w.Net.Bytes = 0, 0
		w.Run(100 * time.Second)
		frames, bytes := float64(w.Net.Frames)/1600, w.Net.Bytes/1600
		if t.Logf("%.2f frames and %d bytes a second for each member", frames, bytes); frames > 1 || bytes > 150 {
			t.Error("want at most 1 and 150")
		}
	})
}

func TestBulkOnASharedChannel(t *testing.T) {
	tier.Long(t)
	for loss, want := range map[float64]float64{0: 0.8, 0.1: 0.6} {
		t.Run(fmt.Sprint("loss=", loss), func(t *testing.T) {
			scenario(t, 2, Config{}, func(t *testing.T, w *World) {
				members := form(t, w, 8)
				defer unchanged(t, members...)()
				w.Net.Rate, w.Net.Loss = 6_000_000, loss
				defer saturate(w, 1000, members[3])()
				w.Run(20 * time.Second)
				slowest := slices.MinFunc(members, func(a, b *Member) int { return a.Delivered - b.Delivered })
				share := float64(slowest.Delivered) * 8000 / 20 / 6e6
				if t.Logf("%.0f%% of the channel is payload, with %d parity packets", 100*share, members[3].Frames(wire.KindParity)); share < want {
					t.Errorf("want %v", want)
				}
			})
		})
	}
}

func TestBulkSendersShareFairly(t *testing.T) {
	scenario(t, 2, Config{}, func(t *testing.T, w *World) {
		members := form(t, w, 4)
		w.Net.Rate = 6_000_000
		for _, m := range members { // latecomers find the queue already full
			defer saturate(w, 1000, m)()
			w.Run(2 * time.Second)
		}
		got := map[*Member]float64{}
		members[0].OnMessage = func(msg Message) { got[msg.From]++ }
		before := members[0].Delivered
		w.Run(20 * time.Second)
		for _, m := range members {
			if share := got[m] / float64(members[0].Delivered-before) * 4; share < 0.6 || share > 1.4 {
				t.Errorf("%s has %.2f of an equal share", m.Name, share)
			}
		}
	})
}

func TestChatBesideBulkOnASlowLink(t *testing.T) {
	scenario(t, 4, Config{}, func(t *testing.T, w *World) {
		members := form(t, w, 4)
		defer unchanged(t, members...)()
		w.Net.Rate, w.Net.Loss = 1_000_000, 0.05*float64(w.Seed%2)
		members[0].Send(4<<20, Options{})
		stop := latencies(w, 500*ms, members[1:]...)
		w.Run(30 * time.Second)
		all, _ := stop()
		if t.Logf("the slowest line took %v", all[len(all)-1]); all[len(all)-1] > time.Second {
			t.Error("want under 1 s")
		}
		must(t, w.Settle(time.Minute))
	})
}
