package link

import (
	"bytes"
	"testing"
)

// lengths has a host send many packets of 1000 bytes for host 1, abridged to 10, and returns the bytes that each other host got.
func lengths(n *network) map[int]int {
	got, from := map[int]int{}, n.hosts[0]
	for range 2 * lossSpan {
		from.SendAbridged(n.now, make([]byte, 1000), make([]byte, 10), 1)
		for _, d := range from.Drain() {
			for _, to := range n.hosts[1:] {
				if d.Path.Addr.Addr() == address(to.index, 0).Addr() || d.Path.Segment != 0 && n.hears == nil {
					packet, _, _ := to.Receive(n.now, Datagram{Data: bytes.Clone(d.Data), Path: Path{Segment: d.Path.Segment, Addr: address(0, ownPort)}})
					got[to.index] += len(packet)
				}
			}
		}
	}
	return got
}

func TestOnlyCopiesAreAbridged(t *testing.T) {
	seeds(t, 2, func(t *testing.T, n *network) {
		n.addMany(3)
		n.run(2 * second)
		if got := lengths(n); got[1] != 2*lossSpan*1000 || got[2] != got[1] {
			t.Errorf("by multicast the hosts got %v bytes", got)
		}
	})
	seeds(t, 2, func(t *testing.T, n *network) {
		n.hears = func(_, _ int, p Path) bool { return p.Segment == 0 }
		n.add()
		n.setPeers(n.add(), 0)
		n.setPeers(n.add(), 0)
		n.run(10 * second)
		if got := lengths(n); got[1] != 2*lossSpan*1000 || got[2] != 2*lossSpan*10 {
			t.Errorf("by unicast the hosts got %v bytes", got)
		}
		n.send(n.hosts[0], 100, false)
		n.run(10 * ms)
		if loss := n.hosts[2].peers.find(n.hosts[0].self.node).loss; loss != 0 {
			t.Errorf("abridged packets count as %.0f%% loss", 100*loss)
		}
	})
}
