package integration

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/clique-mesh/clique/internal/link/udp"
	"github.com/clique-mesh/clique/internal/testbed/cluster"
	"github.com/clique-mesh/clique/internal/testbed/rig"
	"github.com/clique-mesh/clique/internal/testbed/tier"
)

// defaultDeny gives hosts the firewall of docs/doctor.md.
func (s *scene) defaultDeny(hosts ...int) {
	s.t.Helper()
	for _, host := range hosts {
		s.firewall(host, "input", fmt.Sprintf(`policy drop; iif lo accept; ct state established accept; udp dport %d accept
			ip protocol igmp accept; meta l4proto ipv6-icmp accept`, udp.DefaultPort))
	}
}

// container takes the last host off the LAN, and puts it behind a NAT on the one before, as Docker does.
func (s *scene) container(masquerade string) {
	s.t.Helper()
	nat, inside := len(s.rig.Hosts)-2, len(s.rig.Hosts)-1
	s.wire(inside, nat)
	s.shell(inside, "ip link del dev eth0; ip addr add 172.17.0.2/16 dev to%d; ip route add default via 172.17.0.1", nat)
	s.shell(nat, `ip addr add 172.17.0.1/16 dev to%d; echo 1 >/proc/sys/net/ipv4/ip_forward
		nft 'table ip nat { chain out { type nat hook postrouting priority srcnat; oif eth0 %s; }; }'`, inside, masquerade)
}

func peer(address fmt.Stringer) cluster.Options {
	return cluster.Options{Args: []string{"--peer", address.String()}}
}

// leave ends a member, and waits for that.
func (s *scene) leave(m *cluster.Member) {
	s.t.Helper()
	m.Leave()
	s.await(m.Gone)
}

// finishAfterFault is finish, once all hear each other again. Until then a split may lose what is said.
func (s *scene) finishAfterFault(group ...*cluster.Member) {
	s.t.Helper()
	stop := s.chatter()
	for i, from := range group {
		reader := group[(i+1)%len(group)]
		s.awaitCount(reader, from, s.count(reader, from)+5)
	}
	stop()
	s.finish(group...)
}

// counted returns the packets that a host's only nftables counter has seen.
func (s *scene) counted(host int) (packets int) {
	s.t.Helper()
	_, rest, _ := strings.Cut(s.shell(host, "nft list ruleset"), "counter packets ")
	_, err := fmt.Sscan(rest, &packets)
	must(s.t, err)
	return packets
}

func TestContainerJoinsOnEveryStart(t *testing.T) {
	tier.Long(t)
	t.Parallel()
	const lan, inside = 0, 2
	for name, c := range map[string]struct {
		masquerade string
		firewall   bool
	}{
		"docker":                 {"masquerade", false},
		"docker, firewall":       {"masquerade", true},
		"random ports":           {"masquerade fully-random", false},
		"random ports, firewall": {"masquerade fully-random", true},
	} {
		t.Run(name, func(t *testing.T) {
			s := newScene(t, rig.Config{Hosts: 3})
			s.container(c.masquerade)
			if c.firewall {
				s.defaultDeny(lan)
			}
			called := s.alone(cluster.Options{}, lan)[0]
			var slowest time.Duration
			for range 5 {
				began := time.Now()
				caller := s.start(peer(s.rig.Hosts[lan].IPv4), inside)[0]
				s.oneView(called, caller)
				slowest = max(slowest, time.Since(began))
				s.chat(1, called, caller)
				s.leave(caller)
			}
			t.Logf("%s: the slowest start took %v", name, slowest.Round(time.Millisecond))
			s.finish(called)
		})
	}
}

func TestContainerWithAPublishedPortIsCalled(t *testing.T) {
	const lan, nat, inside = 0, 1, 2
	s := newScene(t, rig.Config{Hosts: 3})
	s.container("masquerade")
	s.shell(nat, "nft 'table ip nat { chain in { type nat hook prerouting priority dstnat; iif eth0 udp dport 4000 dnat to 172.17.0.2:%d; }; }'", udp.DefaultPort)
	s.defaultDeny(lan)
	called := s.alone(cluster.Options{}, inside)[0]
	caller := s.start(cluster.Options{Args: []string{"--peer", fmt.Sprint(s.rig.Hosts[nat].IPv4, ":4000")}}, lan)[0]
	s.settle(called, caller)
	called.Send(1 << 20)
	caller.Send(1 << 20)
	s.finish(called, caller)
}

func TestFirewalledMembersStayTogetherWhenThePeerLeaves(t *testing.T) {
	tier.Long(t)
	t.Parallel()
	for name, cutOff := range map[string]func(*scene){
		"without multicast": func(s *scene) {
			s.firewall(3, "input", dropIncomingMulticast)
			s.defaultDeny(3)
			s.firewall(3, "output", "ip daddr 224.0.0.0/4 drop")
		},
		"in a container": func(s *scene) { s.container("masquerade") },
	} {
		t.Run(name, func(t *testing.T) {
			s := newScene(t, rig.Config{Hosts: 4})
			s.defaultDeny(0, 1)
			cutOff(s)
			lan := s.gather(cluster.Options{}, 0, 1)
			a, b, c := lan[0], lan[1], s.start(peer(s.rig.Hosts[0].IPv4), 3)[0]
			s.settle(a, b, c)
			s.KeepTogether(b, c)
			s.leave(a)
			s.finishAfterFault(b, c)
		})
	}
}

func TestPeersThatNameEachOtherNeedNoOpenPort(t *testing.T) {
	tier.Long(t)
	s := newScene(t, rig.Config{Hosts: 2})
	for host := range 2 {
		s.firewall(host, "input", "policy drop; iif lo accept; ct state established accept")
	}
	s.finish(s.start(peer(s.rig.Hosts[1].IPv4), 0)[0], s.start(peer(s.rig.Hosts[0].IPv4), 1)[0])
}

func TestUnicastTakesOverWithoutAnyPeer(t *testing.T) {
	tier.Long(t)
	s := newScene(t, rig.Config{Hosts: 3})
	s.defaultDeny(0, 1, 2)
	all := s.everybody()
	s.chat(3, all...)
	must(t, s.rig.BlockMulticast(true))
	s.finishAfterFault(all...)
}
