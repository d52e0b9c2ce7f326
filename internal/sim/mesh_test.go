package sim

import (
	"slices"
	"testing"
	"time"
)

// inGrid lets each host hear only those beside, above and below it.
func inGrid(width int) func(from, to *Host) bool {
	return func(from, to *Host) bool {
		dx, dy := from.index%width-to.index%width, from.index/width-to.index/width
		return dx*dx+dy*dy == 1
	}
}

// relayed adds up the packets that members have passed on for others.
func relayed(w *World) (n uint64) {
	for _, m := range w.Members {
		n += m.Stack.Stats().Link.Relayed
	}
	return n
}

// chatLatencies runs the chat workload and returns, sorted, how long each delivery to another member took.
func chatLatencies(w *World, d time.Duration, senders ...*Member) (latencies []time.Duration) {
	end := w.Now() + d
	for _, m := range w.Running() {
		m.OnMessage = func(msg Message) {
			if sent, err := time.ParseDuration(string(msg.Data[:slices.Index(msg.Data, 0)])); err == nil && msg.From != m {
				latencies = append(latencies, w.Now()-sent)
			}
		}
	}
	for _, m := range senders {
		var next func()
		next = func() {
			if w.Now() < end {
				data := make([]byte, 100)
				copy(data, w.Now().String())
				m.Post(data, Options{})
				w.After(100*ms, next)
			}
		}
		w.After(w.Upto(100*ms), next)
	}
	w.Run(d + 3*time.Second)
	slices.Sort(latencies)
	return latencies
}

func TestChainOfSix(t *testing.T) {
	scenario(t, 5, Config{}, func(t *testing.T, w *World) {
		w.Net.Range, w.Net.Loss, w.Net.Delay = inGrid(1), 0.05, ms
		form(t, w, 6)
		m, formed := w.Members, w.Members[0].View().At
		check := unchanged(t, m...)
		l := chatLatencies(w, 30*time.Second, m[0], m[2], m[3], m[5])
		check()
		p50, p99 := l[len(l)/2], l[len(l)*99/100]
		t.Logf("one view at %v; p50 %v, p99 %v", formed, p50, p99)
		if len(l) != 4*300*5 || p50 > 50*ms || p99 > 500*ms {
			t.Errorf("%d deliveries, p50 %v, p99 %v", len(l), p50, p99)
		}
	})
}

func TestGridOfTwentyFive(t *testing.T) {
	scenario(t, 2, Config{}, func(t *testing.T, w *World) {
		w.Net.Range, w.Net.Delay = inGrid(5), ms
		m := form(t, w, 25)
		check := unchanged(t, m...)
		// Plain flooding would have each member send once whatever the protocol does.
		packets := func() (n uint64) {
			for _, m := range w.Members {
				s := m.Stack.Stats().Link
				n += s.Sent - s.Relayed - s.Control
			}
			return n
		}
		frames, before := w.Net.Frames, packets()
		chatLatencies(w, 5*time.Second, m[:4]...)
		check()
		share := float64(w.Net.Frames-frames) / float64(25*(packets()-before))
		t.Logf("one view at %v; %.0f%% of the frames of flooding", m[0].View().At, 100*share)
		if share > 0.6 {
			t.Errorf("%.0f%% of the frames of flooding", 100*share)
		}
	})
}

func TestOnlyTheDeadRelayIsRemoved(t *testing.T) {
	scenario(t, 9, Config{}, func(t *testing.T, w *World) {
		w.Net.Range, w.Net.Loss = inGrid(3), 0.05
		form(t, w, 9)
		w.Members[w.Seed].Crash()
		w.Check.KeepTogether(Names(w.Running())...)
		must(t, w.Settle(2*w.FailAfter))
	})
}

func TestCutPairIsRelayed(t *testing.T) {
	scenario(t, 6, Config{}, func(t *testing.T, w *World) {
		m := form(t, w, 3)
		check := unchanged(t, m...)
		w.Cut(m[w.Seed%3], m[(w.Seed+1)%3])
		if w.Seed >= 3 {
			w.Cut(m[(w.Seed+1)%3], m[w.Seed%3])
		}
		w.Run(6 * time.Second)
		if l := chatLatencies(w, 5*time.Second, m...); l[len(l)-1] > 10*ms {
			t.Errorf("a message took %v", l[len(l)-1])
		}
		check()
	})
}

func TestNoRelayingWhereAllHearAll(t *testing.T) {
	for _, loss := range []float64{0, 0.1, 0.3} {
		w := New(Config{Seed: 1})
		w.Net.Loss = loss
		m := form(t, w, 16)
		w.Run(5 * time.Second)
		before, frames, bytes := relayed(w), w.Net.Frames, w.Net.Bytes
		w.Run(time.Minute)
		var control uint64
		for _, m := range m {
			control += m.Stack.Stats().Link.Control
		}
		frames, bytes = w.Net.Frames-frames, w.Net.Bytes-bytes
		t.Logf("idle at loss %v: %.2f frames and %d B a member and second; %d floods passed on; %d link frames since the start",
			loss, float64(frames)/16/60, bytes/16/60, relayed(w)-before, control)
		if loss == 0 && (relayed(w) > 0 || frames > 16*60 || bytes > 16*60*150) {
			t.Errorf("%d relayed, %d frames, %d bytes", relayed(w), frames, bytes)
		}
		before = relayed(w)
		chatLatencies(w, 10*time.Second, m[:4]...)
		if n := relayed(w) - before; n > 60 { // relaying data would take 400; these are indirect probes
			t.Errorf("loss %v: %d packets relayed for 400 messages", loss, n)
		}
	}
}
