package doctor

import (
	"net"
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/clique-mesh/clique/internal/link"
	"github.com/clique-mesh/clique/internal/link/udp"
)

// healthy is the report of a host that exchanges everything with one other.
func healthy() *Report {
	both := Direction{Multicast: true, Unicast: true}
	there := netip.MustParseAddrPort("10.0.0.2:40000")
	return &Report{
		Room: "lobby",
		Host: udp.Status{Port: udp.DefaultPort, ReceiveBuffer: 3640, Interfaces: []udp.Interface{{
			Interface: net.Interface{Name: "eth0", MTU: 1500},
			Addrs:     []netip.Prefix{netip.MustParsePrefix("10.0.0.1/24")}, Use: udp.InUse,
		}}},
		Members: []Member{{
			Name: "b", Addr: there, Sources: []netip.Addr{there.Addr()},
			Rounds: 50, Answered: true, In: both, Out: both, RoundTrip: time.Millisecond,
		}},
	}
}

func TestFindings(t *testing.T) {
	elsewhere := netip.MustParseAddrPort("192.168.0.2:9")
	for _, c := range []struct {
		says    string
		problem bool
		change  func(r *Report, m *Member)
	}{
		{"round trip: 1.0 ms No problem found.", false, func(*Report, *Member) {}},
		{`does not reach this host from "b" at 10.0.0.2`, true, func(_ *Report, m *Member) { m.In.Multicast = false }},
		{`from this host does not reach "b"`, true, func(_ *Report, m *Member) { m.Out.Multicast = false }},
		{"both directions", true, func(_ *Report, m *Member) { m.In.Multicast, m.Out.Multicast = false, false }},
		{"gets no answer", true, func(_ *Report, m *Member) { m.Answered = false }},
		{"none of this host's subnets", true, func(_ *Report, m *Member) { m.Answered, m.Addr = false, elsewhere }},
		{"Unicast fails", false, func(_ *Report, m *Member) { m.Answered, m.Responds = false, true }},
		{"Unicast fails", false, func(_ *Report, m *Member) { m.Out.Unicast = false }},
		{"too little time", false, func(_ *Report, m *Member) { m.Answered, m.Rounds = false, 1 }},
		{"Only relays", false, func(_ *Report, m *Member) { *m = Member{Name: "far"} }},
		{"Many datagrams are lost", false, func(_ *Report, m *Member) { m.Out.Loss = 0.2 }},
		{"Half or more", true, func(_ *Report, m *Member) { m.In.Loss = 0.7 }},
		{"power saving", false, func(_ *Report, m *Member) { m.RoundTrip = 200 * time.Millisecond }},
		{"No other host", true, func(_ *Report, m *Member) { m.Addr = netip.MustParseAddrPort("10.0.0.1:9") }},
		{`nearby: "Lobby".`, true, func(r *Report, _ *Member) { r.Members, r.Rooms = nil, []link.Listing{{Room: "Lobby"}, {Room: "lobby"}} }},
		{"another password", true, func(r *Report, _ *Member) { r.Private, r.OtherPassword = true, []netip.Addr{elsewhere.Addr()} }},
		{"another version", true, func(r *Report, _ *Member) { r.OtherVersion = []netip.Addr{elsewhere.Addr()} }},
		{"from the peer 192.168.0.2:9", false, func(r *Report, _ *Member) { r.Host.Peers = []netip.AddrPort{elsewhere} }},
		{"rmem_max=4194304", false, func(r *Report, _ *Member) { r.Host.ReceiveBuffer = 184 }},
		{"MTU of 576", false, func(r *Report, _ *Member) { r.Host.Interfaces[0].MTU = 576 }},
		{"eth0 has no link", true, func(r *Report, _ *Member) { r.Members, r.Host.Interfaces[0].Use = nil, udp.NoCarrier }},
		{"only loopback", true, func(r *Report, _ *Member) { r.Members, r.Host.Interfaces[0].Flags = nil, net.FlagLoopback }},
		{"Its own firewall", true, func(r *Report, _ *Member) {
			r.Members, r.Host.Warnings = nil, []udp.Warning{{What: "cannot send", Where: "eth0 IPv4", Cause: "operation not permitted"}}
		}},
	} {
		r := healthy()
		c.change(r, &r.Members[0])
		text := r.String()
		if !strings.Contains(strings.Join(strings.Fields(text), " "), c.says) || (r.Err() != nil) != c.problem {
			t.Errorf("want %q, problem %v; got %v:\n%s", c.says, c.problem, r.Err(), text)
		}
		for line := range strings.Lines(text) {
			if len(line) > lineWidth+1 {
				t.Errorf("too wide: %s", line)
			}
		}
	}
}

func TestNamesStayText(t *testing.T) {
	const hostile = "\x1b[2J\u202e\nNo problem found. %s WHO"
	r := healthy()
	r.Members[0].Name, r.Members[0].In.Multicast, r.Host.Interfaces[0].Name = hostile, false, hostile
	if text := r.String(); strings.ContainsAny(text, "\x1b\u202e") || strings.Contains(text, "\nNo problem") || strings.Contains(text, "%!") {
		t.Error(text)
	}
}
