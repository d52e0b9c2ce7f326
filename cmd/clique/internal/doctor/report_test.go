package doctor

import (
	"errors"
	"net"
	"net/netip"
	"slices"
	"strings"
	"syscall"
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
		{"A router or a NAT", false, func(_ *Report, m *Member) { m.In.Multicast, m.Out.Multicast, m.Addr = false, false, elsewhere }},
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
			r.Members, r.Host.Warnings = nil, []udp.Warning{{What: "cannot send", Where: "eth0 IPv4", Cause: syscall.EPERM}}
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

// A wrong cause is worse than none, so each case also lists what must not be said.
func TestSilenceIsBlamedOnItsCause(t *testing.T) {
	peer := netip.MustParseAddrPort("10.0.0.22:24287")
	cannotSend := func(system string, cause error) func(*Report) {
		return func(r *Report) {
			r.System, r.Members, r.Host.Peers = system, nil, []netip.AddrPort{peer}
			r.Host.Warnings = []udp.Warning{{What: udp.CannotSend, Where: "eth0 IPv4", Cause: cause}}
		}
	}
	for name, c := range map[string]struct {
		change func(*Report)
		says   string
		never  []string
	}{
		"macOS denies the permission": {cannotSend("darwin", syscall.EHOSTUNREACH), "Local Network permission", []string{"subnet", "firewall", "routing"}},
		"Linux has no route":          {cannotSend("linux", syscall.EHOSTUNREACH), "no route there", []string{"macOS"}},
		"Windows has no route":        {cannotSend("windows", wsaenetunreach), "no route there", []string{"macOS"}},
		"Windows refuses":             {cannotSend("windows", wsaeacces), "Its own firewall", []string{"subnet"}},
		"only the words match":        {cannotSend("linux", errors.New("permission denied")), "cannot tell", []string{"Its own firewall"}},
		"macOS, and a spare interface": {func(r *Report) {
			r.System, r.Host.Warnings = "darwin", []udp.Warning{{What: udp.CannotSend, Where: "utun0 IPv6", Cause: syscall.EHOSTUNREACH}}
		}, "No problem found", []string{"permission"}},
		"the peer answers from its first address": {func(r *Report) {
			r.Host.Peers, r.AnsweredPeers = []netip.AddrPort{peer}, []netip.AddrPort{peer}
		}, "No problem found", []string{"No answer"}},
		"no list of interfaces": {func(r *Report) {
			r.Members, r.Host.Interfaces = nil, nil
			r.Host.Warnings = []udp.Warning{{What: udp.CannotList, Cause: syscall.EACCES}}
		}, "does not list this host's interfaces", []string{"loopback", "--ipv6"}},
		"a tentative address": {func(r *Report) {
			r.Members, r.Host.Interfaces[0].Use = nil, udp.Tentative
		}, "still checking its IPv6 address", []string{"firewall", "--ipv6"}},
		"IPv6 is disabled, and asked for": {func(r *Report) {
			r.Members, r.OnlyIPv6, r.Host.Interfaces[0].Use = nil, true, udp.NoAddress
		}, "Drop --ipv6", []string{"firewall"}},
		"a switch has forgotten this host": {func(r *Report) { r.Members = nil }, "cannot tell why from this end.", []string{"reverse-path"}},
	} {
		r := healthy()
		c.change(r)
		text := strings.Join(strings.Fields(r.String()), " ")
		if !strings.Contains(text, c.says) || slices.ContainsFunc(c.never, func(s string) bool { return strings.Contains(text, s) }) {
			t.Errorf("%s: want %q and none of %q, got:\n%s", name, c.says, c.never, r)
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
