package link

import (
	"testing"
	"time"
)

func chain(from, to int, _ Path) bool { return from-to == 1 || to-from == 1 }

func grid(side int) func(from, to int, _ Path) bool {
	return func(from, to int, _ Path) bool {
		x, y := from%side-to%side, from/side-to/side
		return x*x+y*y == 1
	}
}

func TestTopologiesBecomeOneRoom(t *testing.T) {
	for name, c := range map[string]struct {
		hosts  int
		hears  func(from, to int, _ Path) bool
		within time.Duration
	}{
		"chain":         {6, chain, 2 * second},
		"long chain":    {20, chain, 3 * second},
		"grid":          {25, grid(5), 3 * second},
		"cut pair":      {3, func(from, to int, _ Path) bool { return from+to != 2 }, 2 * second},
		"cut one way":   {3, func(from, to int, _ Path) bool { return from != 0 || to != 2 }, 4 * second},
		"cut in a room": {24, func(from, to int, _ Path) bool { return from+to != 1 }, 4 * second},
		"one-way ring":  {5, func(from, to int, _ Path) bool { return (from+1)%5 == to }, 10 * second},
		"star":          {12, func(from, to int, _ Path) bool { return from == 0 || to == 0 }, 2 * second},
	} {
		t.Run(name, func(t *testing.T) {
			seeds(t, max(48/c.hosts, 2), func(_ *testing.T, n *network) {
				n.hears = c.hears
				n.addMany(c.hosts)
				n.run(c.within)
				for range 5 {
					n.wantOneRoom()
					n.run(3 * second)
				}
			})
		})
	}
}

func TestRandomDirectedGraphs(t *testing.T) {
	seeds(t, 20, func(_ *testing.T, n *network) {
		size := 3 + n.rand.IntN(10)
		n.addMany(size)
		for range 2 { // the second graph must replace the first
			edges := map[[2]int]bool{}
			ring := n.rand.Perm(size)
			for i, v := range ring {
				edges[[2]int{v, ring[(i+1)%size]}] = true
			}
			for range n.rand.IntN(size * size) {
				edges[[2]int{n.rand.IntN(size), n.rand.IntN(size)}] = true
			}
			n.hears = func(from, to int, _ Path) bool { return edges[[2]int{from, to}] }
			n.run(20 * second)
			n.wantOneRoom()
		}
	})
}

func TestBridgeRelaysOnlyAcross(t *testing.T) {
	seeds(t, 4, func(t *testing.T, n *network) {
		for range 8 {
			n.add(1)
			n.add(3)
		}
		n.add(1, 3)
		n.run(4 * second)
		n.wantOneRoom()
		frames := 0
		n.tap = func(_ int, d Datagram) { frames += len(d.Data) / 1000 }
		n.send(n.hosts[0], n.hosts[0].MaxPacket(), false)
		n.run(ms)
		if frames != 2 {
			t.Errorf("%d frames for a packet, want one on each segment", frames)
		}
	})
}

func TestGridCostsLessThanFlooding(t *testing.T) {
	seeds(t, 2, func(t *testing.T, n *network) {
		n.hears = grid(5)
		n.addMany(25)
		n.run(10 * second)
		c := n.measure(20 * second)
		share := float64(c.frames) / float64(25*c.packets)
		t.Logf("%.1f%% of flooding: %+v", 100*share, c)
		if share > 0.6 {
			t.Errorf("%.1f%% of the frames of flooding", 100*share)
		}
	})
}

func TestRelayDeath(t *testing.T) {
	seeds(t, 20, func(_ *testing.T, n *network) {
		n.hears = grid(3)
		n.addMany(9)
		n.run(6 * second)
		n.hosts[4].dead = true
		n.run(2 * second)
		n.wantOneRoom()
	})
}

func TestNewcomerAtTheFarEnd(t *testing.T) {
	seeds(t, 10, func(_ *testing.T, n *network) {
		n.hears = chain
		n.addMany(5)
		n.run(time.Minute)
		n.add()
		n.run(500 * ms)
		n.wantOneRoom()
	})
}

func TestRelayingStopsWhenAllHearAllAgain(t *testing.T) {
	seeds(t, 10, func(t *testing.T, n *network) {
		n.addMany(6)
		n.run(5 * second)
		n.hears = chain
		n.run(8 * second)
		n.wantOneRoom()
		n.hears, n.loss = nil, 0.1
		n.run(15 * second)
		n.loss = 0
		n.run(5 * second)
		if c := n.measure(time.Minute); c.relayed+c.control > 0 {
			t.Errorf("still paying: %+v", c)
		}
	})
}

func TestWeakLinkIsBypassed(t *testing.T) {
	seeds(t, 4, func(t *testing.T, n *network) {
		n.hears = func(from, to int, _ Path) bool { return from+to != 2 || n.rand.Float64() < 0.2 }
		n.addMany(3)
		for range 150 {
			n.reach(100*ms, false)
		}
		sum := 0.0
		for range 100 {
			sum += n.reach(100*ms, false)
		}
		if sum < 97 {
			t.Errorf("%.0f%% of packets arrive", sum)
		}
	})
}

// The protocol's own probes are missing here, so under loss the link makes
// solicitations that it is otherwise spared.
func TestAllHearAllCostsNothing(t *testing.T) {
	for _, c := range []struct{ loss, control float64 }{{0, 0}, {0.1, 0.1}, {0.3, 0.8}} {
		seeds(t, 2, func(t *testing.T, n *network) {
			n.loss = c.loss
			n.addMany(16)
			n.run(5 * second)
			got := n.measure(100 * second)
			t.Logf("loss %v: %+v", c.loss, got)
			if relayed, _ := n.totals(); relayed > 0 || float64(got.control) > c.control*float64(got.packets) {
				t.Errorf("loss %v: %d relayed, %+v", c.loss, relayed, got)
			}
			if c.loss == 0 && (got.frames > 16*100 || got.bytes > 16*100*150) {
				t.Errorf("over the idle budget: %+v", got)
			}
		})
	}
}

func TestComingAndGoingStartsNoRelaying(t *testing.T) {
	seeds(t, 4, func(t *testing.T, n *network) {
		n.loss = 0.05
		n.addMany(12)
		for i := range 30 {
			n.run(time.Duration(n.rand.IntN(1000)) * ms)
			n.hosts[i].dead = true
			n.add()
		}
		n.run(10 * second)
		for _, h := range n.hosts {
			if h.mesh.Generation() > 0 {
				t.Fatalf("host %d built a topology", h.index)
			}
		}
	})
}

func TestCrowdStartsWithoutStorm(t *testing.T) {
	for _, loss := range []float64{0, 0.3} {
		n := newNetwork(t, 1)
		n.loss = loss
		const crowd = 128
		for range crowd {
			n.add()
			n.run(2 * ms)
		}
		n.run(3 * second)
		relayed, control := n.totals()
		t.Logf("loss %v: %d relayed, %d control", loss, relayed, control)
		if relayed > 0 || control > 10*crowd {
			t.Errorf("loss %v: %d relayed, %d control", loss, relayed, control)
		}
	}
}

func TestFloodIsPassedOnByAFew(t *testing.T) {
	for _, latency := range []time.Duration{ms, 300 * ms} { // with the second, none hears another in time
		n := newNetwork(t, 1)
		n.latency = latency
		n.addMany(48)
		n.run(3 * second)
		n.reach(second, true)
		if relayed, _ := n.totals(); relayed < 48 || relayed > 5*48 {
			t.Errorf("latency %v: 48 packets were relayed %d times", latency, relayed)
		}
	}
}

func TestFloodCrossesAnUnmappedMesh(t *testing.T) {
	seeds(t, 10, func(t *testing.T, n *network) {
		n.hears = chain
		n.addMany(6)
		n.run(100 * ms)
		if got := n.reach(200*ms, true); got != 1 {
			t.Errorf("%.0f%% of packets arrive", 100*got)
		}
	})
}
