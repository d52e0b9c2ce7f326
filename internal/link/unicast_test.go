package link

import (
	"log/slog"
	"strings"
	"testing"
	"time"
)

func onlyUnicast(_, _ int, p Path) bool { return p.Segment == 0 }

func (n *network) addPeered(count int) {
	for range count {
		if h := n.add(); h.index > 0 {
			n.setPeers(h, n.rand.IntN(h.index))
		}
	}
}

// unicasts counts by sender and destination the unicast datagrams of at least size bytes.
func (n *network) unicasts(size int) map[[2]int]int {
	counts := map[[2]int]int{}
	n.tap = func(from int, d Datagram) {
		if d.Path.Segment == 0 && len(d.Data) >= size {
			counts[[2]int{from, int(d.Path.Addr.Addr().As4()[3])}]++
		}
	}
	return counts
}

func TestOneAddressIsEnough(t *testing.T) {
	seeds(t, 10, func(t *testing.T, n *network) {
		n.hears = onlyUnicast
		n.addPeered(12)
		n.run(second)
		n.wantOneRoom()
		n.run(5 * second)
		n.hosts[0].dead = true
		n.run(10 * second)
		n.wantOneRoom()
		for _, h := range n.hosts[1:] {
			if got := len(h.gossip.Targets()); got != 10 {
				t.Errorf("host %d has %d targets", h.index, got)
			}
		}
		c := n.measure(10 * second)
		if c.relayed > 0 || c.control > 11*10*6 {
			t.Errorf("ten idle seconds cost %+v", c)
		}
	})
}

func TestUnicastUnderLoss(t *testing.T) {
	seeds(t, 6, func(t *testing.T, n *network) {
		n.hears, n.loss = onlyUnicast, 0.3
		n.addPeered(6)
		n.run(10 * second)
		sum := 0.0
		for range 100 {
			sum += n.reach(500*ms, false)
		}
		if sum < 67 {
			t.Errorf("%.0f%% of packets arrive", sum)
		}
	})
}

func TestMixedRoom(t *testing.T) {
	seeds(t, 6, func(t *testing.T, n *network) {
		n.hears = func(from, to int, p Path) bool { return p.Segment == 0 || from < 4 && to < 4 }
		n.addMany(4)
		n.run(3 * second)
		n.setPeers(n.add(), 0)
		n.run(100 * ms)
		n.wantOneRoom()
		n.hosts[0].dead = true
		n.run(10 * second)
		n.wantOneRoom()

		counts := n.unicasts(1000)
		n.send(n.hosts[1], 1000, false)
		if len(counts) != 1 || counts[[2]int{1, 4}] != 1 {
			t.Errorf("unicast copies: %v", counts)
		}
	})
}

func TestUnicastFollowsMulticast(t *testing.T) {
	seeds(t, 6, func(t *testing.T, n *network) {
		n.addPeered(4)
		for range 2 {
			n.hears = nil
			n.run(3 * second)
			counts := n.unicasts(1000)
			for _, h := range n.hosts {
				n.send(h, 1000, false)
			}
			if len(counts) > 0 {
				t.Fatalf("copies to those who get the multicast: %v", counts)
			}
			n.hears = onlyUnicast
			n.run(2800 * ms)
			n.wantOneRoom()
		}
	})
}

func TestNoStreamWithoutAnswer(t *testing.T) {
	seeds(t, 2, func(t *testing.T, n *network) {
		// Host 1 is heard, but hears nothing, as if its address were forged.
		n.hears = func(_, to int, p Path) bool { return p.Segment == 0 && to != 1 }
		n.addMany(2)
		n.setPeers(n.hosts[0], 9)
		n.setPeers(n.hosts[1], 0)
		counts := n.unicasts(0)
		for range 200 {
			n.reach(100*ms, false)
		}
		if counts[[2]int{0, 9}] > 50 || counts[[2]int{0, 1}] > 50 {
			t.Errorf("datagrams in 20 s: %v", counts)
		}
	})
}

func TestSilentPeerDrawsOneWarning(t *testing.T) {
	n := newNetwork(t, 1)
	var log strings.Builder
	h := n.add()
	h.cfg.Logger = slog.New(slog.NewTextHandler(&log, nil))
	h.renew(0)
	n.setPeers(h, 0, 9) // itself, and nobody
	n.run(time.Minute)
	if got := log.String(); strings.Count(got, "WARN") != 1 || !strings.Contains(got, "192.0.0.9") {
		t.Errorf("log: %q", got)
	}
}

func TestStreamStopsWhenAnswersDo(t *testing.T) {
	seeds(t, 4, func(t *testing.T, n *network) {
		n.hears = onlyUnicast
		n.addPeered(2)
		n.run(3 * second)
		n.hears = func(_, to int, p Path) bool { return p.Segment == 0 && to != 1 }
		n.run(8 * second)
		if got := n.hosts[0].gossip.Targets(); len(got) > 0 {
			t.Errorf("still sending to %v", got)
		}
	})
}

func TestCutUnicastPairIsRelayed(t *testing.T) {
	seeds(t, 6, func(_ *testing.T, n *network) {
		n.hears = func(from, to int, p Path) bool { return p.Segment == 0 && from*to != 2 }
		n.add()
		n.setPeers(n.add(), 0)
		n.setPeers(n.add(), 0)
		for range 10 {
			n.run(4 * second)
			n.wantOneRoom()
		}
	})
}

func TestSplitHeals(t *testing.T) {
	for name, c := range map[string]struct {
		seedDies bool
		within   time.Duration
	}{"through the peer": {false, 2 * second}, "without it": {true, 20 * second}} {
		t.Run(name, func(t *testing.T) {
			seeds(t, 6, func(_ *testing.T, n *network) {
				n.hears = onlyUnicast
				n.add()
				for range 5 {
					n.setPeers(n.add(), 0)
				}
				n.run(3 * second)
				n.hosts[0].dead = c.seedDies
				n.hears = func(int, int, Path) bool { return false }
				n.run(2 * time.Minute)
				n.hears = onlyUnicast
				n.run(c.within)
				n.wantOneRoom()
			})
		})
	}
}

func TestGossipEndsWithTheLastPeer(t *testing.T) {
	n := newNetwork(t, 1)
	n.hears = onlyUnicast
	n.addPeered(2)
	n.run(3 * second)
	n.hosts[1].dead = true
	n.run(11 * time.Minute)
	if c := n.measure(time.Minute); c.control > 0 {
		t.Errorf("still paying: %+v", c)
	}
}
