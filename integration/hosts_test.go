package integration

import (
	"fmt"
	"os"
	"path"
	"strings"
	"testing"

	"github.com/clique-mesh/clique/internal/link/udp"
	"github.com/clique-mesh/clique/internal/testbed/cluster"
	"github.com/clique-mesh/clique/internal/testbed/nstest"
	"github.com/clique-mesh/clique/internal/testbed/rig"
	"github.com/clique-mesh/clique/internal/testbed/tier"
)

// shell runs a script on a host.
func (s *scene) shell(host int, format string, args ...any) string {
	s.t.Helper()
	out, err := s.rig.Hosts[host].Run("sh", "-ec", fmt.Sprintf(format, args...))
	must(s.t, err)
	return out
}

// wire runs a cable between two hosts, and brings both ends up. Each end is named after the other host.
func (s *scene) wire(a, b int) {
	s.t.Helper()
	var thread string
	must(s.t, s.rig.Hosts[b].Do(func() (err error) {
		thread, err = os.Readlink("/proc/thread-self")
		return err
	}))
	s.shell(a, "ip link add dev to%d up type veth peer name to%d netns %s", b, a, path.Base(thread))
	s.shell(b, "ip link set dev to%d up", a)
}

// alone starts a member on each host, and waits until each has a view of its own.
func (s *scene) alone(opt cluster.Options, hosts ...int) members {
	s.t.Helper()
	group := s.start(opt, hosts...)
	for _, m := range group {
		s.oneView(m)
	}
	return group
}

// atMostWarnings fails if a member has logged more than n warnings.
func (s *scene) atMostWarnings(n int, group ...*cluster.Member) {
	s.t.Helper()
	for _, m := range group {
		if text := m.Stderr(); strings.Count(text, "warning:") > n {
			s.t.Errorf("%s logged more than %d warnings:\n%s", m.Name, n, text)
		}
	}
}

func TestHostWithOnlyLoopback(t *testing.T) {
	s := newScene(t, rig.Config{Hosts: 1})
	s.shell(0, "ip link del dev eth0")
	all := s.gather(cluster.Options{}, 0, 0, 0)
	s.finish(all...)
	s.atMostWarnings(0, all...)
}

func TestSeveralMembersOnEachHost(t *testing.T) {
	inBothFamilies(t, rig.Config{Hosts: 2}, func(_ *testing.T, s *scene) {
		all := s.gather(cluster.Options{}, 0, 0, 1, 1)
		s.finish(all...)
		s.atMostWarnings(0, all...)
	})
}

func TestHostsWhoseDefaultRouteLeadsElsewhere(t *testing.T) {
	tier.Long(t)
	s := newScene(t, rig.Config{Hosts: 3})
	for host := range 2 {
		s.wire(host, 2)
		s.shell(host, "ip addr add 192.168.%d.2/24 dev to2; ip route add default via 192.168.%[1]d.1", host)
	}
	all := s.gather(cluster.Options{}, 0, 1)
	s.finish(all...)
	s.atMostWarnings(0, all...)
}

func TestHostsJoinedTwice(t *testing.T) {
	tier.Long(t)
	s := newScene(t, rig.Config{Hosts: 2, Family: rig.Dual})
	s.wire(0, 1)
	s.shell(0, "ip addr add 192.168.0.1/24 dev to1")
	s.shell(1, "ip addr add 192.168.0.2/24 dev to0")
	all := s.everybody()
	s.KeepTogether(all...)
	s.chat(3, all...)
	s.shell(0, "ip link set dev eth0 down")
	s.chat(3, all...)
	s.finish(all...)
}

func TestIPv6OnlyHostMeetsADualOne(t *testing.T) {
	tier.Long(t)
	s := newScene(t, rig.Config{Hosts: 2, Family: rig.Dual})
	s.shell(0, "ip -4 addr flush dev eth0")
	s.finish(s.everybody()...)
}

func TestStartBeforeAnyLinkIsUp(t *testing.T) {
	tier.Long(t)
	s := newScene(t, rig.Config{Hosts: 2})
	s.shell(0, "ip link set dev eth0 down; ip link set dev lo down")
	all := s.alone(cluster.Options{}, 0, 1)
	s.shell(0, "ip link set dev eth0 up")
	s.finish(all...)
	s.atMostWarnings(1, all...)
}

func TestStartWhileTheAddressIsTentative(t *testing.T) {
	tier.Long(t)
	s := newScene(t, rig.Config{Hosts: 2, Family: rig.IPv6})
	s.shell(0, `ip addr flush dev eth0
		echo 1 >/proc/sys/net/ipv6/conf/eth0/accept_dad
		echo 3 >/proc/sys/net/ipv6/conf/eth0/dad_transmits
		ip addr add fe80::99/64 dev eth0
		ip addr show dev eth0 | grep tentative`)
	all := s.start(cluster.Options{}, 0, 1)
	s.finish(all...)
	s.atMostWarnings(0, all...)
}

func TestIPv6Disabled(t *testing.T) {
	tier.Long(t)
	s := newScene(t, rig.Config{Hosts: 2, Family: rig.Dual})
	s.shell(0, "echo 1 >/proc/sys/net/ipv6/conf/all/disable_ipv6")
	all := s.everybody()
	s.finish(all...)
	s.atMostWarnings(1, all...)
}

func TestSnoopingBridgeForgetsAMember(t *testing.T) {
	tier.Long(t)
	for _, ipv6 := range []bool{false, true} {
		t.Run(udp.FamilyName(ipv6), func(t *testing.T) {
			nstest.Require(t, "bridge")
			const hub = 3
			s := newScene(t, rig.Config{Hosts: 4, Family: rig.Dual})
			// The querier asks once, and then not for the length of this test.
			s.shell(hub, `ip link add dev br type bridge mcast_snooping 1 mcast_query_response_interval 10 mcast_startup_query_count 1
				ip link set dev br up
				ip addr add fe80::b/64 dev br nodad
				ip link set dev br type bridge mcast_querier 1`)
			for host := range hub {
				s.wire(hub, host)
				s.shell(hub, "ip link set dev to%d master br; bridge link set dev to%[1]d mcast_flood off", host)
				s.shell(host, `ip link del dev eth0
					for repeat in /proc/sys/net/ipv?/conf/to3/*_unsolicited_report_interval; do echo 10 >$repeat; done
					ip addr add 192.168.0.%d/24 dev to3; ip addr add fe80::%[1]d/64 dev to3 nodad`, host+1)
			}
			all := s.gather(cluster.Options{Args: []string{"--" + strings.ToLower(udp.FamilyName(ipv6))}}, 0, 1, 2)
			s.chat(3, all...)

			entry := fmt.Sprint("port to2 grp ", udp.RoomGroup("integration", ipv6))
			s.shell(hub, "bridge mdb del dev br %s", entry)
			s.chat(1, all[0], all[1])
			s.await(func() error {
				if !strings.Contains(s.shell(hub, "bridge mdb show"), entry) {
					return fmt.Errorf("the bridge still lacks %s", entry)
				}
				return nil
			})
			s.finish(all...)
		})
	}
}

func TestNetworkChangesUnderARunningMember(t *testing.T) {
	tier.Long(t)
	for name, script := range map[string]string{
		"renumbered":  "ip addr flush dev eth0; ip addr add ADDRESS dev eth0",
		"family lost": "ip -4 addr flush dev eth0",
		"bounced":     "for i in 1 2 3 4 5; do ip link set dev eth0 down; ip link set dev eth0 up; done",
		"renamed":     "ip link set dev eth0 down; ip link set dev eth0 name wlan0 up",
		"small MTU":   "ip link set dev eth0 mtu 576",
	} {
		t.Run(name, func(t *testing.T) {
			s := newScene(t, rig.Config{Hosts: 3, Family: rig.Dual})
			all := s.everybody()
			s.KeepTogether(all[1:]...)
			stop := s.chatter()
			s.awaitCount(all[1], all[0], 10)
			changed := []int{0}
			if name == "small MTU" {
				changed = s.rig.Others() // it is a property of the link
			}
			spare := s.rig.Hosts[2].IPv4.Next()
			for _, host := range changed {
				s.shell(host, "%s", strings.ReplaceAll(script, "ADDRESS", spare.String()+"/16"))
			}
			all[0].Send(1 << 20)
			s.awaitCount(all[1], all[0], s.count(all[0], all[0])+20)
			stop()
			s.finish(all...)
			s.atMostWarnings(4, all...)
		})
	}
}

func TestInterfaceIsReplaced(t *testing.T) {
	tier.Long(t)
	s := newScene(t, rig.Config{Hosts: 2, Family: rig.IPv6})
	all := s.everybody()
	s.shell(0, "ip link del dev eth0")
	s.oneView(all[0])
	s.oneView(all[1])
	s.wire(0, 1)
	s.shell(0, "ip addr add fe80::a/64 dev to1 nodad")
	s.shell(1, "ip addr add fe80::b/64 dev to0 nodad")
	s.finish(all...)
}

// firewall gives a host one chain of rules.
func (s *scene) firewall(host int, hook, rules string) {
	s.t.Helper()
	s.shell(host, "nft 'table inet wall { chain %s { type filter hook %[1]s priority 0; %s; }; }'", hook, rules)
}

func TestRefusedSendsAreLoggedOnce(t *testing.T) {
	tier.Long(t)
	s := newScene(t, rig.Config{Hosts: 2})
	all := s.everybody()
	stop := s.chatter()
	s.firewall(0, "output", "meta l4proto udp drop")
	s.oneView(all[1])
	s.shell(0, "nft flush ruleset")
	stop()
	s.finish(all...)
	if text := all[0].Stderr(); strings.Count(text, "cannot send (where eth0") != 1 {
		t.Errorf("want one warning for eth0, got:\n%s", text)
	}
}

func TestPeerBehindFirewallsThatOpenOnePort(t *testing.T) {
	tier.Long(t)
	s := newScene(t, rig.Config{Hosts: 2})
	must(t, s.rig.BlockMulticast(true))
	s.defaultDeny(0, 1)
	called := s.alone(cluster.Options{}, 0)
	s.background(0, "pipe", "another room", "--stay") // the last to bind gets the port's unicast
	caller := s.start(cluster.Options{Args: []string{"--peer", s.rig.Hosts[0].Addr().String()}}, 1)
	s.finish(called[0], caller[0])
}
