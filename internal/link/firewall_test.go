package link

import (
	"net/netip"
	"testing"
	"time"
)

// firewalls gives every host a stateful firewall, which lets in multicast and
// what mirrors the last 30 s. With open, it lets in the shared port too.
func (n *network) firewalls(open bool, multicast func(from, to int) bool) {
	sent := map[[2]int]time.Duration{}
	n.hears = func(from, to int, p Path) bool {
		if p.Segment != 0 {
			return multicast(from, to)
		}
		if p.Addr.Port() == roomPort && !open && to != 0 { // host 0 is the one to be called
			return false
		}
		sent[[2]int{from, to}] = n.now
		at, ok := sent[[2]int{to, from}]
		return p.Addr.Port() == roomPort || ok && n.now-at < 30*second
	}
}

// addShared starts a host that knows the shared port.
func (n *network) addShared(peers ...netip.AddrPort) {
	h := n.add()
	h.Attach(n.now, Attachment{Segments: h.segments, Peers: peers, SharedPort: roomPort})
	n.flush(h)
}

// joinFromOutside has a member without multicast call the first of three that have it.
func (n *network) joinFromOutside(open bool) {
	n.firewalls(open, func(from, to int) bool { return from < 3 && to < 3 })
	for range 3 {
		n.addShared()
	}
	n.run(3 * second)
	n.addShared(address(0, roomPort))
	n.run(second)
}

func inBothFirewalls(t *testing.T, test func(t *testing.T, n *network, open bool)) {
	for name, open := range map[string]bool{"shared port open": true, "shared port closed": false} {
		t.Run(name, func(t *testing.T) {
			seeds(t, 6, func(t *testing.T, n *network) { test(t, n, open) })
		})
	}
}

func TestFirewalledMembersOutliveTheOneThatWasCalled(t *testing.T) {
	inBothFirewalls(t, func(_ *testing.T, n *network, open bool) {
		n.joinFromOutside(open)
		n.hosts[0].dead = true
		for range 5 {
			n.wantOneRoom()
			n.run(20 * second)
		}
	})
}

func TestMulticastStopsInARoomWithoutPeers(t *testing.T) {
	inBothFirewalls(t, func(_ *testing.T, n *network, open bool) {
		works := true
		n.firewalls(open, func(int, int) bool { return works })
		for range 7 {
			n.addShared()
		}
		n.run(time.Minute)
		works = false
		n.run(15 * second)
		n.wantOneRoom()
	})
}

func TestSplitBetweenFirewallsHealsWithoutThePeer(t *testing.T) {
	inBothFirewalls(t, func(_ *testing.T, n *network, open bool) {
		n.joinFromOutside(open)
		n.run(5 * second)
		whole := n.hears
		n.hosts[0].dead = true
		n.hears = func(from, to int, p Path) bool { return from < 3 && to < 3 && whole(from, to, p) }
		n.run(2 * time.Minute)
		n.hears = whole
		n.run(30 * second)
		n.wantOneRoom()
	})
}

func TestADepartureCostsFewPingsAndStartsNoGossip(t *testing.T) {
	seeds(t, 4, func(t *testing.T, n *network) {
		for range 20 {
			n.addShared()
		}
		n.run(10 * second)
		counts := n.unicasts(0)
		n.run(10 * second)
		if len(counts) > 0 {
			t.Errorf("unicast in an idle room: %v", counts)
		}
		n.hosts[0].dead = true
		n.run(15 * second)
		for pair, count := range counts {
			if pair[1] != 0 || count > 8 || len(counts) > 8 {
				t.Fatalf("unicast after a departure: %v", counts)
			}
		}
		if c := n.measure(time.Minute); c.control > 0 {
			t.Errorf("still paying: %+v", c)
		}
	})
}

func TestSilentAddressesOfAPeerShareABudget(t *testing.T) {
	n := newNetwork(t, 1)
	n.hears = onlyUnicast
	n.add()
	var addresses []int
	for i := range 32 {
		addresses = append(addresses, (i+2)%33) // the last one lives
	}
	n.setPeers(n.add(), addresses...)
	n.run(100 * ms)
	n.wantOneRoom()
	n.run(10 * second)
	if c := n.measure(10 * second); c.control > 10*(8+8+2) { // dials, probes with their acks, and chance
		t.Errorf("ten idle seconds cost %+v", c)
	}
}
