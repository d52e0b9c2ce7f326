package link

import "testing"

const v4, v6 = 1, 2 // the segments of one dual-stack link

func (n *network) wantOneCopy() {
	n.t.Helper()
	if c := n.measure(60 * second); c.frames > c.packets*11/10+2*c.control {
		n.t.Errorf("%d frames for %d packets", c.frames, c.packets)
	}
}

func TestDualStackSendsOnce(t *testing.T) {
	for _, loss := range []float64{0, 0.1} {
		seeds(t, 4, func(_ *testing.T, n *network) {
			n.loss = loss
			for range 8 {
				n.add(v4, v6)
			}
			n.run(3 * second)
			n.wantOneCopy()
		})
	}
}

func TestSingleStackNewcomerIsAnsweredAtOnce(t *testing.T) {
	seeds(t, 2, func(_ *testing.T, n *network) {
		for range 4 {
			n.add(v4, v6)
		}
		for _, only := range []uint16{v6, v4} {
			n.run(5 * second)
			h := n.add(only)
			n.run(10 * ms)
			n.wantOneRoom()
			h.dead = true
		}
	})
}

func TestOneFamilyServesAllIfItCan(t *testing.T) {
	seeds(t, 2, func(_ *testing.T, n *network) {
		for range 4 {
			n.add(v4, v6)
		}
		n.add(v6)
		n.run(3 * second)
		n.wantOneCopy()
	})
}

func TestSingleStackHostsMeetThroughADualOne(t *testing.T) {
	seeds(t, 4, func(_ *testing.T, n *network) {
		n.add(v4)
		n.add(v6)
		n.add(v4, v6)
		n.run(3 * second)
		n.wantOneRoom()
	})
}

func TestBrokenFamily(t *testing.T) {
	for name, broken := range map[string]func(from, to int) bool{
		"everywhere":      func(int, int) bool { return true },
		"into one host":   func(_, to int) bool { return to == 2 },
		"out of one host": func(from, _ int) bool { return from == 2 },
	} {
		for _, family := range []uint16{v4, v6} {
			hears := func(from, to int, p Path) bool { return p.Segment != family || !broken(from, to) }
			t.Run(name, func(t *testing.T) {
				seeds(t, 6, func(_ *testing.T, n *network) {
					n.hears = hears
					for range 3 {
						n.run(5 * second)
						n.add(v4, v6)
					}
					n.run(3 * second)
					for range 20 {
						n.wantOneRoom()
						n.run(3 * second)
					}
					n.wantOneCopy()
				})
			})
			t.Run(name+" later", func(t *testing.T) {
				seeds(t, 6, func(_ *testing.T, n *network) {
					for range 3 {
						n.add(v4, v6)
					}
					n.run(10 * second)
					n.hears = hears
					for range brokenAfter + 1 { // as the protocol's probes and their answers do
						n.reach(50*ms, true)
					}
					n.wantOneRoom()
				})
			})
		}
	}
}
