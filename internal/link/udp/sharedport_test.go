package udp

import (
	"encoding/hex"
	"fmt"
	"net"
	"net/netip"
	"testing"
	"time"

	"github.com/clique-mesh/clique/internal/link"
)

func TestSharedPortReachesEveryMemberOfTheHost(t *testing.T) {
	bothWays(t, func(t *testing.T, cfg Config) {
		bare(t)
		members := []*end{start(t, cfg), start(t, cfg), start(t, Config{Room: "other", portable: cfg.portable})}
		cfg.Port = 4000
		caller := start(t, cfg)
		for _, host := range []string{"127.0.0.1", "::1"} {
			caller.say(link.Path{Addr: netip.AddrPortFrom(netip.MustParseAddr(host), DefaultPort)}, host)
			for i, m := range members {
				m.reach(caller, m.hear(host, nil), fmt.Sprint(host, " answered by ", i))
			}
		}
		for _, m := range members {
			m.await("each call once", nil, func() bool { return len(m.heard) == 2 })
		}
	})
}

func TestFirewallsThatOpenOnlyTheSharedPort(t *testing.T) {
	bothWays(t, func(t *testing.T, cfg Config) {
		bare(t, "nft")
		// Each end has a connection table of its own, as two hosts would.
		called := start(t, cfg)
		cfg.Port, cfg.Peers = 4000, []string{fmt.Sprint("127.0.0.1:", DefaultPort)}
		caller := start(t, cfg)
		sh(t, fmt.Sprintf(`nft -f - <<END
			table ip wall {
				set flows { type inet_service . inet_service; flags dynamic; }
				chain out { type filter hook output priority 0; meta l4proto udp add @flows { udp sport . udp dport }; }
				chain in { type filter hook input priority 0; policy drop
					udp dport %d accept
					udp dport . udp sport @flows accept
				}
			}`+"\nEND", DefaultPort))
		t.Cleanup(func() { sh(t, "nft delete table ip wall") })

		// It calls once, since a caller that goes on calling is answered from the shared port.
		caller.say(link.Path{Addr: caller.Status().Peers[0]}, "hello")
		answer := called.reach(caller, called.hear("hello", nil), "answer")
		if answer.Addr.Port() == DefaultPort {
			t.Error("the answer came from the shared port")
		}
		caller.reach(called, answer, "direct")
	})
}

func TestAnswersToRedirectsAreLimited(t *testing.T) {
	bare(t)
	peer, err := net.ListenUDP("udp4", &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1)})
	if err != nil {
		t.Fatal(err)
	}
	defer peer.Close()
	at := netip.MustParseAddrPort(peer.LocalAddr().String())
	caller := start(t, Config{Room: "r", Peers: []string{at.String()}})
	own, began, answers := netip.AddrPortFrom(at.Addr(), caller.v4.own.port), time.Now(), 0
	caller.say(link.Path{Addr: at}, "") // a redirect counts only as an answer
	answers--
	for round := range 20 { // of so few that no socket overflows
		for range punchesPerSecond / 4 {
			_, _ = peer.WriteToUDPAddrPort(encodeRedirect(at.Port()), own)
		}
		mark := fmt.Sprint("after round ", round)
		_, _ = peer.WriteToUDPAddrPort([]byte(mark), own)
		caller.await(mark, nil, func() bool { return caller.find(mark) >= 0 })
		caller.say(link.Path{Addr: at}, mark)
		_ = peer.SetReadDeadline(time.Now().Add(15 * time.Second))
		for buf := make([]byte, 64); ; answers++ {
			if n, err := peer.Read(buf); err != nil {
				t.Fatal(err)
			} else if string(buf[:n]) == mark {
				break
			} else if n > 0 { // the redirect, returned
				answers--
			}
		}
	}
	if most := punchesPerSecond * (1 + time.Since(began).Seconds()); answers < punchesPerSecond || float64(answers) > most {
		t.Errorf("%d answers, want %d to %.0f", answers, punchesPerSecond, most)
	}
}

func TestSharedPortFormatsAreFixed(t *testing.T) {
	redirect, _ := hex.DecodeString("6b6e6b019c40")
	if port, ok := parseRedirect(redirect); !ok || port != 40000 || string(encodeRedirect(port)) != string(redirect) {
		t.Errorf("redirect: %d, %v", port, ok)
	}
	const called, data = "\x02\x9c\x40\x0b192.0.2.1:9\xc0\x00\x02\x07", "\x01\x9c\x40\x10[fe80::1%eth0]:9hi"
	by, h, ok := parseHandOver([]byte(called))
	if again, _ := h.encode(by); !ok || h.called.String() != "192.0.2.7" || string(again) != called {
		t.Errorf("the address of a hand-over: %d, %+v, %v", by, h, ok)
	}
	by, h, ok = parseHandOver([]byte(data))
	if _, again := h.encode(by); !ok || by != 40000 || h.caller.String() != "[fe80::1%eth0]:9" || string(h.data) != "hi" || string(again) != data {
		t.Errorf("hand-over: %d, %+v, %v", by, h, ok)
	}
	for n := range len(data) - 1 {
		if _, _, ok := parseHandOver([]byte(data[:n])); ok {
			t.Errorf("accepted the first %d bytes", n)
		}
	}
}
