package integration

import (
	"fmt"
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/clique-mesh/clique/internal/link/udp"
	"github.com/clique-mesh/clique/internal/testbed/cluster"
	"github.com/clique-mesh/clique/internal/testbed/rig"
	"github.com/clique-mesh/clique/internal/testbed/tier"
)

const reversePathFilter = "echo 2 >/proc/sys/net/ipv4/conf/all/rp_filter"

func TestPeerIsAHostsSecondAddress(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct{ called, caller, second string }{
		"IPv4": {"ip addr add 198.18.9.9/16 dev eth0", "true", "198.18.9.9"},
		"IPv6": {"for a in 1 ffff; do ip addr add fd00::$a/64 dev eth0 nodad; done", "ip addr add fd00::2/64 dev eth0 nodad", "fd00::1"},
	} {
		t.Run(name, func(t *testing.T) {
			s := newScene(t, rig.Config{Hosts: 2, Family: rig.Dual})
			must(t, s.rig.BlockMulticast(true))
			s.shell(0, "%s", c.called)
			s.shell(1, "%s", c.caller)
			s.defaultDeny(0, 1)
			called := s.alone(cluster.Options{}, 0)[0]
			s.background(0, "pipe", "another room", "--stay") // the last to bind gets the port's unicast
			s.finish(called, s.start(peer(netip.MustParseAddr(c.second)), 1)[0])
		})
	}
}

func TestHostWithSeveralSubnetsOnOneLink(t *testing.T) {
	t.Parallel()
	for name, other := range map[string]string{
		"the other has the leased one":     "true",
		"the other has the link-local one": "ip addr flush dev eth0; ip addr add 169.254.8.8/16 dev eth0 scope link",
		"the other has the third":          "ip addr flush dev eth0; ip addr add 192.168.0.2/24 dev eth0",
		"both have several":                "ip addr flush dev eth0; ip addr add 10.0.0.2/24 dev eth0; ip addr add 192.168.0.2/24 dev eth0",
	} {
		t.Run(name, func(t *testing.T) {
			s := newScene(t, rig.Config{Hosts: 2})
			s.shell(0, "ip addr add 169.254.7.7/16 dev eth0 scope link; ip addr add 192.168.0.1/24 dev eth0; "+reversePathFilter)
			s.shell(1, "%s; "+reversePathFilter, other)
			s.finish(s.everybody()...)
		})
	}
}

func TestOnlyTheLastAddressOfAPeersNameLives(t *testing.T) {
	s := newScene(t, rig.Config{Hosts: 2})
	must(t, s.rig.BlockMulticast(true))
	s.shell(0, "ip addr add 198.18.9.5/16 dev eth0")
	s.background(0, "pipe", "pool", "--stay")
	var hosts strings.Builder
	for i := range 5 {
		fmt.Fprintf(&hosts, "198.18.9.%d pool\n", i+1)
	}
	got := s.shell(1, `printf '%s' >%[2]s/hosts; echo hi >%[2]s/line
		exec unshare -m sh -ec 'mount --bind %[2]s/hosts /etc/hosts; exec timeout 60 %s pipe pool --peer pool --wait 2 <%[2]s/line'`,
		&hosts, t.TempDir(), program(t, "clique"))
	if got != "hi\n" {
		t.Errorf("got %q", got)
	}
}

// copies returns how many times host 0's multicast reaches host 1, on average.
func (s *scene) copies(group ...*cluster.Member) float64 {
	s.t.Helper()
	const size, messages = 777, 20
	s.shell(1, "nft flush ruleset")
	s.firewall(1, "input", fmt.Sprintf("udp dport %d udp length > %d counter", udp.DefaultPort, size))
	for range messages {
		heard := s.count(group[1], group[0])
		group[0].Send(size)
		s.awaitCount(group[1], group[0], heard+1)
	}
	return float64(s.counted(1)) / messages
}

// awaitOneCopy allows for repairs, and for the odd datagram that tries the other family.
func (s *scene) awaitOneCopy(group ...*cluster.Member) {
	s.t.Helper()
	var got float64
	for end := time.Now().Add(patience); time.Now().Before(end); {
		if got = s.copies(group...); got > 0.5 && got < 1.5 {
			return
		}
	}
	s.t.Fatalf("each frame goes out %.1f times", got)
}

func TestPortOfABridgeIsNoSecondLink(t *testing.T) {
	s := newScene(t, rig.Config{Hosts: 2, Family: rig.IPv6})
	s.shell(0, "ip link add dev br up type bridge mcast_snooping 0; ip link set dev eth0 master br; ip addr add fe80::b/64 dev br nodad")
	all := s.everybody()
	s.awaitOneCopy(all...)
	s.shell(0, "ip link set dev eth0 nomaster")
	s.finishAfterFault(all...)
}

func TestCableAndWiFiOnOneLAN(t *testing.T) {
	tier.Long(t)
	const laptop, other, router = 0, 1, 2
	s := newScene(t, rig.Config{Hosts: 3})
	s.wire(laptop, router)
	s.shell(router, "ip link add dev br up type bridge mcast_snooping 0; ip link set dev eth0 master br; ip link set dev to0 master br")
	s.shell(laptop, "ip addr add 198.18.9.9/16 dev to2 metric 600; "+reversePathFilter)
	all := s.gather(cluster.Options{}, laptop, other)
	s.await(func() error {
		if log := all[0].Stderr(); !strings.Contains(log, "stands by") || !strings.Contains(log, "interface to2, other eth0") {
			return fmt.Errorf("the slower interface does not stand by:\n%s", log)
		}
		return nil
	})
	s.awaitOneCopy(all...)
	s.shell(laptop, `nft 'table netdev cut { chain in { type filter hook ingress device eth0 priority 0; policy drop; }; }'`)
	s.firewall(laptop, "output", "oif eth0 drop") // the cable stays plugged in, and leads nowhere
	s.finishAfterFault(all...)
}

func TestRenumberedMemberOfAFirewalledVPN(t *testing.T) {
	tier.Long(t)
	s := newScene(t, rig.Config{Hosts: 3})
	for host := range 3 {
		s.shell(host, "ip link set dev eth0 multicast off")
		s.defaultDeny(host)
	}
	first := s.alone(cluster.Options{}, 0)[0]
	rest := s.start(peer(s.rig.Hosts[0].IPv4), 1, 2)
	s.settle(first, rest[0], rest[1])
	s.leave(first)
	s.settle(rest...)
	s.shell(2, "ip addr flush dev eth0; ip addr add 198.18.9.9/16 dev eth0")
	s.finishAfterFault(rest...)
}
