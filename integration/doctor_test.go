package integration

import (
	"bytes"
	"fmt"
	"os/exec"
	"strings"
	"testing"

	"github.com/clique-mesh/clique/internal/link/udp"
	"github.com/clique-mesh/clique/internal/testbed/cluster"
	"github.com/clique-mesh/clique/internal/testbed/rig"
	"github.com/clique-mesh/clique/internal/testbed/tier"
)

const (
	dropIncomingMulticast = "meta l4proto udp meta pkttype multicast drop"
	// maxDeafRSS is the memory that a member may use at full load.
	maxDeafRSS = 64 << 20
)

// An outcome is what a command printed, and its exit status.
type outcome struct {
	t      *testing.T
	text   string
	status int
}

// background starts clique on a host. The result waits for it to end by itself.
func (s *scene) background(host int, args ...string) (wait func() outcome) {
	s.t.Helper()
	var out bytes.Buffer
	cmd := exec.CommandContext(s.t.Context(), program(s.t, "clique"), args...)
	cmd.Stdout, cmd.Stderr = &out, &out
	must(s.t, s.rig.Hosts[host].Start(cmd))
	s.t.Cleanup(func() { _ = cmd.Wait() }) // the context has killed it
	return func() outcome {
		_ = cmd.Wait() // the status tells
		s.t.Logf("host%d$ clique %s\n%s", host, strings.Join(args, " "), &out)
		return outcome{s.t, strings.Join(strings.Fields(out.String()), " "), cmd.ProcessState.ExitCode()}
	}
}

func (s *scene) doctor(host int, args ...string) (wait func() outcome) {
	s.t.Helper()
	return s.background(host, append([]string{"doctor", "integration", "--for", "3s"}, args...)...)
}

// expect checks the status, and that the output has these phrases, however it is wrapped.
func (o outcome) expect(status int, phrases ...string) outcome {
	o.t.Helper()
	if o.status != status {
		o.t.Errorf("exit status %d, want %d", o.status, status)
	}
	for _, phrase := range phrases {
		if !strings.Contains(o.text, phrase) {
			o.t.Errorf("the output lacks %q", phrase)
		}
	}
	return o
}

// without checks that the output has none of these phrases.
func (o outcome) without(phrases ...string) {
	o.t.Helper()
	for _, phrase := range phrases {
		if strings.Contains(o.text, phrase) {
			o.t.Errorf("the output says %q", phrase)
		}
	}
}

func TestDoctorLeavesAHealthyRoomAlone(t *testing.T) {
	tier.Long(t)
	inBothFamilies(t, rig.Config{Hosts: 3}, func(_ *testing.T, s *scene) {
		all := s.gather(cluster.Options{}, 0, 1)
		unchanged := s.freeze(all...)
		beside, apart := s.doctor(0), s.doctor(2)
		beside().expect(0, fmt.Sprintf("%q on this host", all[0].Name), "No problem found")
		apart().expect(0, fmt.Sprintf("%q at %v from it: multicast works, unicast works", all[1].Name, s.rig.Hosts[1].Addr()), "doctor@")
		s.finish(all...)
		unchanged()
		s.atMostWarnings(0, all...)
	})
}

func TestDoctorDoesNotBridgeASplit(t *testing.T) {
	tier.Long(t)
	s := newScene(t, rig.Config{Hosts: 3, Topology: rig.Chain})
	ends := s.alone(cluster.Options{}, 0, 2)
	unchanged := s.freeze(ends...)
	s.doctor(1, "--for", "6s")().expect(0, ends[0].Name, ends[1].Name)
	unchanged()
}

func TestMulticastInOneDirectionOnly(t *testing.T) {
	tier.Long(t)
	inBothFamilies(t, rig.Config{Hosts: 3}, func(t *testing.T, s *scene) {
		s.firewall(2, "input", dropIncomingMulticast)
		hearing := s.gather(cluster.Options{}, 0, 1)
		deaf := s.start(cluster.Options{}, 2)[0]
		stop := s.chatter()
		there, here := s.doctor(0), s.doctor(2)
		here().expect(1, "Multicast does not reach this host from", "firewall of this host")
		there().expect(1, "Multicast from this host does not reach", s.rig.Hosts[2].Addr().String(), "firewall of that host")
		for _, m := range append(hearing, deaf) {
			if rss, err := rig.PeakRSS(m.Pid()); err != nil || rss > maxDeafRSS {
				t.Errorf("%s has used %d bytes: %v", m.Name, rss, err)
			}
		}
		stop()
		deaf.Kill()
		advised := s.start(cluster.Options{Args: []string{"--peer", s.rig.Hosts[0].Addr().String()}}, 2)
		s.finish(append(hearing, advised...)...)
	})
}

func TestMulticastInNeitherDirection(t *testing.T) {
	tier.Long(t)
	inBothFamilies(t, rig.Config{Hosts: 2}, func(t *testing.T, s *scene) {
		must(t, s.rig.BlockMulticast(true))
		s.alone(cluster.Options{}, 0)
		s.doctor(1, "--for", "1s")().expect(1, "No other host was heard", "--peer")
		peer := s.rig.Hosts[0].Addr().String()
		s.doctor(1, "--peer", peer)().expect(1, "Multicast fails in both directions", "--peer "+peer)
		s.alone(cluster.Options{Password: "secret", Args: []string{"--port", "4000"}}, 0)
		s.doctor(1, "--for", "2s", "--port", "4000", "--peer", peer)().expect(1, "use a password")
	})
}

func TestDoctorsOnBothSidesOfAOneWayCut(t *testing.T) {
	tier.Long(t)
	s := newScene(t, rig.Config{Hosts: 2})
	must(t, s.rig.Cut([]int{0}, []int{1}))
	hearing, deaf := s.doctor(0), s.doctor(1)
	hearing().expect(1, "doctor@", "gets no answer")
	deaf().expect(1, "No other host was heard")
}

func TestDoctorTellsBlockedUnicastFromDeafness(t *testing.T) {
	tier.Long(t)
	s := newScene(t, rig.Config{Hosts: 2})
	s.alone(cluster.Options{}, 0)
	s.firewall(1, "input", "meta l4proto udp meta pkttype host drop")
	s.doctor(1)().expect(0, "Unicast fails between")
}

func TestDoctorMeasuresLoss(t *testing.T) {
	tier.Long(t)
	s := newScene(t, rig.Config{Hosts: 2})
	s.alone(cluster.Options{}, 0)
	// Only what the loss is measured on takes turns, or it would get more or less than its third.
	s.firewall(1, "input", fmt.Sprintf("ip saddr %v ip daddr %v meta l4proto udp numgen inc mod 3 0 drop", s.rig.Hosts[0].IPv4, udp.RoomGroup("integration", false)))
	s.doctor(1)().expect(0, "Many datagrams are lost", "to it: multicast works, unicast works, 0% lost")
}

func TestDoctorNamesMistakes(t *testing.T) {
	tier.Long(t)
	s := newScene(t, rig.Config{Hosts: 4})
	s.alone(cluster.Options{Password: "secret"}, 0)
	s.background(0, "pipe", "Lobby", "--stay")
	s.shell(3, "ip link set dev eth0 down")
	password, name, down := s.doctor(1), s.background(2, "doctor", "--for", "3s"), s.doctor(3)
	password().expect(1, fmt.Sprintf("Members at %v use a password", s.rig.Hosts[0].IPv4))
	name().expect(1, `Open rooms nearby: "Lobby"`)
	down().expect(1, "eth0 is down")
	s.doctor(1, "--iface", "wlan9")().expect(2, `no interface is named "wlan9"`)
	s.doctor(1, "--for", "1s", "--peer", s.rig.Hosts[2].IPv4.String())().expect(1, fmt.Sprintf("No answer came by unicast from the peer %v:%d", s.rig.Hosts[2].IPv4, udp.DefaultPort))
}

func TestDoctorCallsASecondAddress(t *testing.T) {
	tier.Long(t)
	s := newScene(t, rig.Config{Hosts: 2})
	s.shell(0, "ip addr add 198.18.9.9/16 dev eth0")
	s.defaultDeny(0, 1)
	s.alone(cluster.Options{}, 0)
	s.doctor(1, "--peer", "198.18.9.9")().expect(0, "No problem found").without("No answer")
}

func TestDoctorOnHostsWithALinkLocalAddressAndAFilter(t *testing.T) {
	tier.Long(t)
	s := newScene(t, rig.Config{Hosts: 3})
	s.shell(0, "ip addr add 169.254.7.7/16 dev eth0 scope link")
	s.shell(1, reversePathFilter)
	s.shell(2, "ip addr flush dev eth0; ip addr add 10.0.0.2/24 dev eth0; "+reversePathFilter)
	s.gather(cluster.Options{}, 0, 1)
	both, filtering := s.doctor(0), s.doctor(1)
	both().expect(0, "No problem found")
	filtering().expect(0, "No problem found")
	s.doctor(2, "--for", "2s")().expect(1, "reverse-path filter dropped", "outside this host's subnets")
}

func TestDoctorInAContainer(t *testing.T) {
	tier.Long(t)
	s := newScene(t, rig.Config{Hosts: 3})
	s.container("masquerade")
	s.alone(cluster.Options{}, 0)
	s.doctor(2, "--for", "1s")().expect(1, "cannot tell why", "--peer", "container behind NAT")
	s.doctor(2, "--peer", s.rig.Hosts[0].IPv4.String())().expect(0, "A router or a NAT lies between").without("firewall")
}

func TestRoomsListsOpenRoomsOnly(t *testing.T) {
	tier.Long(t)
	inBothFamilies(t, rig.Config{Hosts: 3}, func(t *testing.T, s *scene) {
		s.background(2, "rooms")().expect(0, "no open room answered")
		s.background(0, "pipe", "café <1>", "--stay")
		all := s.gather(cluster.Options{}, 0, 1)
		private := s.alone(cluster.Options{Password: "secret", Args: []string{"--port", "4000"}}, 1)
		unchanged := s.freeze(append(all, private...)...)

		table, json, hidden := s.background(2, "rooms"), s.background(0, "rooms", "--json"), s.background(2, "rooms", "--port", "4000")
		if got := table().text; got != "MEMBERS ROOM 1 café <1> 2 integration" {
			t.Errorf("got %q", got)
		}
		json().expect(0, `{"room":"café <1>","members":1} {"room":"integration","members":2}`)
		hidden().expect(0, "no open room answered")
		unchanged()
	})
}
