package sim

import (
	"net/netip"
	"testing"
	"time"
)

// withoutMulticast makes hosts from..to-1 depend on host a as their configured peer.
func withoutMulticast(w *World, from, to int) {
	const peer = "a"
	addr := w.Host(peer).Addr
	for i := from; i < to; i++ {
		h := w.Host(hostName(i))
		if h.NoMulticast = true; h.Name != peer {
			h.Peers = []netip.AddrPort{addr}
		}
	}
}

func TestUnicastRoomOutlivesItsPeer(t *testing.T) {
	scenario(t, 6, Config{}, func(t *testing.T, w *World) {
		if w.Net.Loss = 0.05 * float64(w.Seed%3); w.Seed >= 3 {
			w.Key = make([]byte, 32)
		}
		withoutMulticast(w, 0, 8)
		m := form(t, w, 8)
		t.Logf("one view at %v", m[0].View().At)
		stop := chatter(w, 100*ms, m[:4]...)
		w.Members[0].Crash()
		w.Check.KeepTogether(Names(w.Running())...)
		w.Run(20 * time.Second)
		stop()
	})
}

func TestUnicastAndMulticastShareARoom(t *testing.T) {
	scenario(t, 6, Config{}, func(t *testing.T, w *World) {
		form(t, w, 4)
		withoutMulticast(w, 4, 6)
		w.Start("e")
		w.Start("f")
		must(t, w.Settle(time.Second))
		w.Run(2 * time.Second)
		w.Members[0].Crash()
		w.Check.KeepTogether(Names(w.Running())...)
		stop := chatter(w, 100*ms, w.Running()...)
		w.Run(10 * time.Second)
		stop()
	})
}

func TestUnicastTakesOverFromMulticast(t *testing.T) {
	scenario(t, 6, Config{}, func(t *testing.T, w *World) {
		w.Host("d").Peers = []netip.AddrPort{w.Host("a").Addr}
		m := form(t, w, 4)
		check := unchanged(t, m...)
		w.Run(5 * time.Second)
		for _, m := range m {
			m.Host.NoMulticast = true
		}
		w.Run(20 * time.Second)
		check()
	})
}

func TestUnicastPeerRestarts(t *testing.T) {
	scenario(t, 6, Config{}, func(t *testing.T, w *World) {
		withoutMulticast(w, 0, 4)
		form(t, w, 4)
		w.Start("a")
		must(t, w.Settle(2*w.FailAfter))
	})
}
