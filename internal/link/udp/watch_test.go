package udp

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/clique-mesh/clique/internal/testbed/tier"
)

func TestFollowsInterfacesAndAddresses(t *testing.T) {
	bare(t)
	a := start(t, Config{})
	a.segments("lo IPv4")

	cable(t)
	b := start(t, Config{}.on("b"))
	before := a.segments("a IPv4", "a IPv6", "b IPv4", "b IPv6")
	a.reach(b, before[0], "plugged in")

	sh(t, "ip addr del 10.9.0.1/24 dev a")
	if after := a.segments("a IPv6", "b IPv4", "b IPv6"); !slices.Equal(after, before[1:]) {
		t.Errorf("the other segments changed from %v to %v", before[1:], after)
	}
	sh(t, "ip addr add 169.254.0.7/16 dev a scope link")
	path := a.segments("a IPv4", "a IPv6", "b IPv4", "b IPv6")[0]
	if came := a.reach(b, path, "renumbered"); came.Addr.Addr().String() != "169.254.0.7" {
		t.Errorf("came from %v", came.Addr)
	}

	sh(t, "ip link del dev a")
	a.segments("lo IPv4")
	b.segments()
	cable(t) // the same names, with new indexes
	came := b.reach(a, b.segments("b IPv4", "b IPv6")[1], "replugged")
	a.reach(b, back(came), "welcome back")
}

func TestPollsWhereThereIsNoNotice(t *testing.T) {
	tier.Long(t)
	bare(t)
	a := start(t, Config{IPv4: true, portable: true})
	a.segments("lo IPv4")
	cable(t)
	a.segments("a IPv4", "b IPv4") // perhaps by the scan that follows Start
	sh(t, "ip addr flush dev b")
	a.segments("a IPv4")
}

func TestWaitsForATentativeAddress(t *testing.T) {
	cable(t)
	sh(t, `ip addr flush dev a
		echo 100000 >/proc/sys/net/ipv6/conf/a/dad_transmits
		echo 20 >/proc/sys/net/ipv6/neigh/a/retrans_time_ms
		ip addr add fe80::1/64 dev a`)
	a, b := start(t, Config{IPv6: true}.on("a")), start(t, Config{}.on("b"))
	a.await("the address to be seen", nil, func() bool {
		return slices.ContainsFunc(a.Status().Interfaces, func(i Interface) bool { return i.Use == Tentative })
	})
	a.segments()
	sh(t, `echo 5 >/proc/sys/net/ipv6/conf/a/dad_transmits
		ip addr flush dev a
		ip addr add fe80::1/64 dev a`)
	a.reach(b, a.segments("a IPv6")[0], "ready")
	if w := a.warned(); strings.Contains(w, "cannot") {
		t.Error(w)
	}
}

func TestDisabledIPv6IsSilent(t *testing.T) {
	cable(t)
	sh(t, "echo 1 >/proc/sys/net/ipv6/conf/a/disable_ipv6")
	a, b := start(t, Config{}.on("a")), start(t, Config{}.on("b"))
	a.reach(b, a.segments("a IPv4")[0], "hello")
	if w := a.warned(); w != "" {
		t.Error(w)
	}
}

func TestMoreInterfacesThanOneSocketCanJoin(t *testing.T) {
	bare(t)
	var names []string
	script := ""
	for i := range 24 {
		names = append(names, fmt.Sprintf("v%d IPv4", i))
		script += strings.ReplaceAll("link add vN group 7 up type veth peer name wN\nlink set wN up\naddr add 10.9.N.1/24 dev vN\n", "N", fmt.Sprint(i))
	}
	a := start(t, Config{IPv4: true})
	sh(t, "ip -batch - <<END\n"+script+"END")
	b := start(t, Config{IPv4: true})
	in := a.segments(names...)
	for i, path := range b.segments(names...) {
		if came := b.reach(a, path, names[i]); came.Segment != in[i].Segment {
			t.Errorf("%s came by segment %d, want %d", names[i], came.Segment, in[i].Segment)
		}
	}
}

// Two members share the deaf host, so that neither's leaving alone makes it report the group again.
func TestRejoinsWhenABridgeForgets(t *testing.T) {
	tier.Long(t)
	bare(t, "bridge")
	sh(t, `ip link add dev br group 7 type bridge mcast_snooping 1 mcast_query_response_interval 10 mcast_startup_query_count 1
		ip link set dev br up type bridge mcast_querier 1
		for h in a b; do
			ip link add dev $h group 7 type veth peer name port-$h
			ip link set port-$h master br up
			bridge link set dev port-$h mcast_flood off
			for repeat in /proc/sys/net/ipv4/conf/$h/*_unsolicited_report_interval; do echo 10 >$repeat; done
		done`)
	address(t, "a", "1")
	address(t, "b", "2")
	cfg := Config{IPv4: true}
	a, b, mate := start(t, cfg.on("a")), start(t, cfg.on("b")), start(t, cfg.on("b"))
	path := a.segments("a IPv4")[0]
	b.reach(mate, b.segments("b IPv4")[0], "company")
	mate.reach(b, mate.segments("b IPv4")[0], "company")
	a.reach(b, path, "remembered")

	b.await("the bridge to forget", nil, func() bool {
		entry := "bridge mdb del dev br port port-b grp " + RoomGroup("", false).String()
		return sh(t, entry+" 2>/dev/null && echo -n again || true") == ""
	})
	a.say(path, "lost")
	a.reach(b, path, "recovered")
	if b.hasHeard("lost") {
		t.Error("the bridge never forgot")
	}
}
