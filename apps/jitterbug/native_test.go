package jitterbug

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/netip"
	"os"
	"sync"
	"testing"
	"time"

	"github.com/clique-mesh/clique/internal/testbed/nstest"
	"github.com/clique-mesh/clique/internal/testbed/tier"
)

func TestMain(m *testing.M) { nstest.Main(m) }

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

// startNative runs a node on loopback, and returns the data of its turns.
func startNative(t *testing.T, port int) <-chan []byte {
	nstest.Require(t)
	turns := make(chan []byte, 1024)
	cfg := Config{
		Hold:  20 * time.Millisecond,
		Next:  func(data []byte) []byte { return append(bytes.TrimRight(bytes.Clone(data), "+"), '+') },
		Merge: func(_, theirs []byte) []byte { return theirs },
		Observe: func(s Status) {
			if s.Turn && len(turns) < cap(turns) {
				turns <- s.Data
			}
		},
	}
	var wg sync.WaitGroup
	t.Cleanup(wg.Wait)
	wg.Go(func() {
		if err := RunNative(t.Context(), Native{IPv4: true, Port: port}, cfg); !errors.Is(err, context.Canceled) {
			t.Error(err)
		}
	})
	return turns
}

// A foreigner speaks the protocol byte by byte, as another implementation would.
type foreigner struct {
	t    *testing.T
	udp  *net.UDPConn
	node string // the TCP address of the node under test
}

func meet(t *testing.T, port int) (*foreigner, <-chan []byte) {
	nstest.Require(t)
	f := &foreigner{t: t, udp: must(net.ListenUDP("udp4", &net.UDPAddr{IP: net.IPv4allsys, Port: port}))}
	t.Cleanup(func() { f.udp.Close() })
	turns := startNative(t, port)
	tr1 := make([]byte, 64)
	_ = f.udp.SetDeadline(time.Now().Add(time.Minute))
	n, from, err := f.udp.ReadFromUDPAddrPort(tr1)
	if err != nil || n != 11 || tr1[0] != 0x01 || tr1[1] < 0x80 {
		t.Fatalf("got %x, %v; want TR1", tr1[:n], err)
	}
	f.node = netip.AddrPortFrom(from.Addr(), uint16(tr1[9])<<8|uint16(tr1[10])).String()
	return f, turns
}

func (f *foreigner) expect(c net.Conn, want string) {
	f.t.Helper()
	_ = c.SetDeadline(time.Now().Add(time.Minute))
	got := make([]byte, len(unhex(f.t, want)))
	if _, err := io.ReadFull(c, got); err != nil || !bytes.Equal(got, unhex(f.t, want)) {
		f.t.Fatalf("got %x, %v; want %s", got, err, want)
	}
}

// offer goes as far as the start of TP5.
func (f *foreigner) offer(list []node) *net.TCPConn {
	c := must(net.Dial("tcp", f.node)).(*net.TCPConn)
	f.t.Cleanup(func() { c.Close() })
	must(c.Write(unhex(f.t, "21 00000005 12345678")))
	f.expect(c, "31")
	must(c.Write(append(message{kind: tp4, nodes: list}.encode(), 0x61)))
	return c
}

func TestNativeWithAForeignNode(t *testing.T) {
	t.Parallel()
	f, _ := meet(t, 30051)
	listener := must(net.ListenTCP("tcp4", &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1)}))
	defer listener.Close()
	c := f.offer([]node{{9, netip.MustParseAddrPort(listener.Addr().String())}})
	must(c.Write([]byte("work")))
	c.Close()

	_ = listener.SetDeadline(time.Now().Add(time.Minute))
	back := must(listener.Accept())
	defer back.Close()
	f.expect(back, "21 00000005")
	must(io.ReadFull(back, make([]byte, 4)))
	must(back.Write([]byte{0x41}))
	if got := must(io.ReadAll(back)); string(got) != "\x61work+" {
		t.Errorf("the token came back as %q", got)
	}
}

func TestNativeBoundsTP5(t *testing.T) {
	tier.Long(t)
	t.Parallel()
	f, turns := meet(t, 30052)
	huge, endless, cut := f.offer(nil), f.offer(nil), f.offer(nil)
	_, _ = huge.Write(make([]byte, MaxData+1)) // the node may hang up first
	must(endless.Write([]byte("endless")))
	must(cut.Write([]byte("cut")))
	_ = cut.SetLinger(0)
	cut.Close()
	for _, c := range []net.Conn{huge, endless} {
		if _, err := c.Read(make([]byte, 1)); err == nil || errors.Is(err, os.ErrDeadlineExceeded) {
			t.Errorf("the node kept the connection: %v", err)
		}
	}
	if len(turns) == 0 {
		t.Error("the node took no turn meanwhile")
	}
	for range len(turns) {
		if data := <-turns; string(data) != "+" {
			t.Fatalf("the node took %.20q for a token", data)
		}
	}
}

func TestOnlyNeighboursAreDialled(t *testing.T) {
	l := links{read: time.Now().Add(time.Hour), subnets: []link{
		{"a", netip.MustParsePrefix("192.0.2.7/25")},
		{"a", netip.MustParsePrefix("fe80::7/64")}, {"b", netip.MustParsePrefix("fe80::8/64")},
	}}
	for to, want := range map[string]string{
		"192.0.2.9:1": "[192.0.2.9:1]", "192.0.2.200:1": "[]", "127.0.0.1:1": "[]", "[2001:db8::1]:1": "[]",
		"[fe80::9]:1": "[[fe80::9%a]:1 [fe80::9%b]:1]",
	} {
		if got := fmt.Sprint(l.routes(netip.MustParseAddrPort(to))); got != want {
			t.Errorf("%s: got %s, want %s", to, got, want)
		}
	}
	if got := fmt.Sprint(l.broadcasts()); got != "[192.0.2.127 ff02::1%a ff02::1%b]" {
		t.Errorf("broadcasts to %s", got)
	}
}
