package udp

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/netip"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/clique-mesh/clique/internal/testbed/nstest"
)

func TestGroupsAreFixed(t *testing.T) {
	if got := fmt.Sprint(RoomGroup("lobby", false), RoomGroup("lobby", true)); got != "239.255.117.91 ff12::479b:616b:d477:1903" {
		t.Errorf("lobby is at %s", got)
	}
	for i := range 5000 {
		if g := RoomGroup(fmt.Sprint(i), false); !netip.MustParsePrefix("239.255.0.0/16").Contains(g) || g.As4()[2] >= 254 {
			t.Fatalf("room %d is at %v", i, g)
		}
	}
}

func TestBadConfigNamesTheCause(t *testing.T) {
	nstest.Require(t)
	peer := func(p string) Config { return Config{Peers: []string{p}} }
	for _, c := range []struct {
		cfg  Config
		want string
	}{
		{Config{Port: -1}, "port -1"},
		{Config{Port: 65536}, "port 65536"},
		{Config{}.on(""), `named ""`},
		{Config{Brief: true}.on("lo", "wlan9"), `"wlan9" (this host has lo`},
		{peer(""), "not a host name"},
		{peer("a b"), "not a host name"},
		{peer("10.0.0.256"), "not a host name"},
		{peer("http://host"), "port"},
		{peer("host:"), "port"},
		{peer("host:0"), "port"},
		{peer("host:70000"), "port"},
		{peer("239.1.1.1"), "one host"},
		{peer("::"), "one host"},
		{peer("fe80::1"), "fe80::1%eth0"},
		{Config{Brief: true, Peers: []string{"fe80::1%wlan9"}}, `"wlan9"`},
		{peer("fe80::1%99"), "number 99"},
		{Config{IPv4: true, Peers: []string{"::1"}}, "only IPv4"},
	} {
		if _, err := Open(t.Context(), c.cfg); !errors.Is(err, ErrConfig) || !strings.Contains(err.Error(), c.want) {
			t.Errorf("%+v: got %v, want %q", c.cfg, err, c.want)
		}
	}
}

func TestPeerForms(t *testing.T) {
	nstest.Require(t)
	for text, want := range map[string]string{
		"127.0.0.2": "127.0.0.2:7", "127.0.0.2:9": "127.0.0.2:9", "::ffff:127.0.0.2": "127.0.0.2:7",
		"::1": "[::1]:7", "[::1]": "[::1]:7", "[::1]:9": "[::1]:9", "fd00::1%lo": "[fd00::1]:7",
		"fe80::1%lo": "[fe80::1%lo]:7", "[fe80::1%1]:9": "[fe80::1%lo]:9",
	} {
		p, err := parsePeer(text, Config{IPv4: true, IPv6: true, Port: 7})
		if err != nil || p.addrs[0].String() != want {
			t.Errorf("%s: got %v, %v, want %s", text, p.addrs, err, want)
		}
	}
	if got := open(t, Config{IPv4: true, Peers: []string{"localhost:9"}}).Status().Peers; fmt.Sprint(got) != "[127.0.0.1:9]" {
		t.Errorf("localhost is at %v", got)
	}
}

func TestNamesAreFollowed(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := &warnings{log: slog.New(slog.DiscardHandler)}
		l, err := parsePeers(Config{IPv4: true, IPv6: true, Port: 7, Peers: []string{"pi.local"}}, w)
		if err != nil {
			t.Fatal(err)
		}
		answers := make(chan string)
		l.lookup = func(ctx context.Context, _, _ string) ([]netip.Addr, error) {
			select {
			case a := <-answers:
				return []netip.Addr{netip.MustParseAddr(a)}, nil
			case <-ctx.Done():
				return nil, &net.DNSError{Err: fmt.Sprint("timeout at ", time.Now())}
			}
		}
		var tasks sync.WaitGroup
		life, stop := context.WithCancel(t.Context())
		began := time.Now()
		if err := l.start(t.Context(), life, &tasks); err != nil || time.Since(began) != firstLookup {
			t.Errorf("start took %v: %v", time.Since(began), err)
		}
		for _, a := range []string{"10.0.0.1", "10.0.0.2"} {
			answers <- a
			<-l.changed
			time.Sleep(time.Hour) // of failures
			if got := fmt.Sprint(l.addresses()); got != "["+a+":7]" {
				t.Errorf("got %s, want %s", got, a)
			}
		}
		stop()
		tasks.Wait()
		if got := w.list(); len(got) != 1 {
			t.Errorf("warnings: %v", got)
		}
	})
}

func TestEveryAddressOfANameIsKeptWithinTheBound(t *testing.T) {
	for _, count := range []int{5, addressesByName, addressesByName + 1} {
		w := &warnings{log: slog.New(slog.DiscardHandler)}
		l, err := parsePeers(Config{IPv4: true, Port: 7, Peers: []string{"pool"}}, w)
		if err != nil {
			t.Fatal(err)
		}
		l.lookup = func(context.Context, string, string) (found []netip.Addr, _ error) {
			for i := range count {
				found = append(found, netip.AddrFrom4([4]byte{10, 0, 0, byte(i + 1)}))
			}
			return found, nil
		}
		err = l.resolve(t.Context(), &l.peers[0])
		if got := len(l.addresses()); err != nil || got != min(count, addressesByName) || len(w.list()) != count-got {
			t.Errorf("%d of %d addresses: %v, warnings %v", got, count, err, w.list())
		}
	}
}
