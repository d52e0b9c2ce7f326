package rig

import (
	"encoding/binary"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"os/exec"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/clique-mesh/clique/internal/testbed/nstest"
)

func TestMain(m *testing.M) { nstest.Main(m) }

const testPort = 7000

// A testRig has one socket on each host.
type testRig struct {
	*Rig
	t     *testing.T
	conns []*net.UDPConn
	all   netip.AddrPort // reaches every host
}

func build(t *testing.T, cfg Config) *testRig {
	t.Helper()
	nstest.Require(t, "ip", "nft", "tc", "bridge")
	r, err := New(cfg)
	must(t, err)
	t.Cleanup(r.Close)
	tr := &testRig{Rig: r, t: t}
	for _, h := range r.Hosts {
		must(t, h.Do(func() error {
			network, all := "udp4", netip.MustParseAddr("198.18.255.255")
			if cfg.Family == IPv6 {
				network, all = "udp6", netip.IPv6LinkLocalAllNodes()
			}
			tr.all = netip.AddrPortFrom(all, testPort)
			c, err := net.ListenUDP(network, &net.UDPAddr{Port: testPort})
			tr.conns = append(tr.conns, c)
			return err
		}))
	}
	t.Cleanup(func() {
		for _, c := range tr.conns {
			_ = c.Close()
		}
	})
	return tr
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func (r *testRig) send(from int, to netip.AddrPort, size int) {
	r.t.Helper()
	_, err := r.conns[from].WriteToUDPAddrPort(binary.BigEndian.AppendUint16(make([]byte, size-2), uint16(from)), to)
	must(r.t, err)
}

// hear returns the sender of the next datagram from another host, or -1 after wait.
func (r *testRig) hear(host int, wait time.Duration) int {
	must(r.t, r.conns[host].SetReadDeadline(time.Now().Add(wait)))
	for buf := make([]byte, 1<<16); ; {
		n, err := r.conns[host].Read(buf)
		if errors.Is(err, os.ErrDeadlineExceeded) {
			return -1
		}
		must(r.t, err)
		if from := int(binary.BigEndian.Uint16(buf[n-2:])); from != host {
			return from
		}
	}
}

// wantHeard has every host broadcast once. want lists, for each host, whom it hears.
func (r *testRig) wantHeard(want string) {
	r.t.Helper()
	for i := range r.Hosts {
		r.send(i, r.all, 10)
	}
	var got []string
	for i, expected := range strings.Split(want, ",") {
		var heard []byte
		for {
			wait := 50 * time.Millisecond // for one too many; a busy machine may let that pass without reading
			if len(heard) < len(expected) {
				wait = 5 * time.Second
			}
			from := r.hear(i, wait)
			if from < 0 {
				break
			}
			heard = fmt.Append(heard, from)
		}
		slices.Sort(heard)
		got = append(got, string(heard))
	}
	if got := strings.Join(got, ","); got != want {
		r.t.Errorf("hosts heard %s, want %s", got, want)
	}
}

func TestTopologies(t *testing.T) {
	build(t, Config{Hosts: 3, Family: IPv6}).wantHeard("12,02,01")
	build(t, Config{Hosts: 4, Topology: Chain}).wantHeard("1,02,13,2")
	build(t, Config{Hosts: 5, Topology: Grid, Family: Dual}).wantHeard("13,024,1,04,13")
}

func TestCuts(t *testing.T) {
	r := build(t, Config{Hosts: 3})
	must(t, r.Split(0))
	r.wantHeard(",2,1")
	must(t, r.Cut([]int{1}, r.Others(1)))
	r.wantHeard(",2,")
	must(t, r.Heal())
	r.wantHeard("12,02,01")
}

func TestHostsComeAndGoOneByOne(t *testing.T) {
	r := build(t, Config{Hosts: 4})
	must(t, r.SetAway(0, true))
	must(t, r.SetAway(1, true))
	r.wantHeard(",,3,2")
	must(t, r.SetAway(0, false))
	r.wantHeard("23,,03,02")
}

func TestBlockedMulticastSparesUnicast(t *testing.T) {
	for _, family := range []Family{IPv4, IPv6} {
		r := build(t, Config{Hosts: 2, Family: family})
		must(t, r.BlockMulticast(true))
		r.wantHeard(",")
		r.send(0, netip.AddrPortFrom(r.Hosts[1].Addr().WithZone(""), testPort), 10)
		if r.hear(1, 5*time.Second) != 0 {
			t.Errorf("family %d: unicast did not arrive", family)
		}
	}
}

func TestLossGoesByFrameAndReceiver(t *testing.T) {
	r := build(t, Config{Hosts: 3, Loss: 30})
	for range 1000 {
		r.send(0, r.all, 4000) // three fragments
	}
	c, err := r.Counters()
	must(t, err)
	if sent := c[0].Sent; sent.Frames != 3000 || sent.Bytes < 4e6 {
		t.Errorf("sent %+v, want 3000 frames", sent)
	}
	for _, host := range c[1:] {
		if n := host.Received.Frames; n < 1900 || n > 2300 { // eight standard deviations
			t.Errorf("received %d of 3000 frames at 30%% loss", n)
		}
	}
}

func TestSlowChannelIsShared(t *testing.T) {
	for _, delay := range []time.Duration{0, time.Millisecond} {
		r := build(t, Config{Hosts: 3, Rate: 1e6, Delay: delay})
		start := time.Now()
		for i := range 10 {
			r.send(i%2, r.all, 1208) // 10 ms on the air
		}
		for range 10 {
			if r.hear(2, 5*time.Second) < 0 {
				t.Fatal("a frame was lost")
			}
		}
		if took := time.Since(start); took < 70*time.Millisecond { // the burst is free
			t.Errorf("100 ms of frames took %v", took)
		}
	}
}

func TestTwoRatesShareOneChannel(t *testing.T) {
	r := build(t, Config{Hosts: 3, Rate: 1e5, UnicastRate: 1e6})
	// Only the least time can be demanded of a machine that may be busy.
	for to, least := range map[netip.AddrPort]time.Duration{
		r.all: 100 * time.Millisecond, netip.AddrPortFrom(r.Hosts[1].Addr(), testPort): 10 * time.Millisecond,
	} {
		start := time.Now()
		r.send(0, to, 1208)
		if from := r.hear(1, 5*time.Second); from != 0 || time.Since(start) < least {
			t.Errorf("to %v: heard host %d after %v", to, from, time.Since(start))
		}
	}
	if got := r.cfg.airtime(make([]byte, 1250)); got != 10*time.Millisecond {
		t.Errorf("a unicast frame takes %v", got)
	}
}

func TestDelay(t *testing.T) {
	const delay = 80 * time.Millisecond
	r := build(t, Config{Hosts: 3, Delay: delay})
	for _, to := range []netip.AddrPort{r.all, netip.AddrPortFrom(r.Hosts[1].Addr(), testPort)} {
		start := time.Now()
		r.send(0, to, 10)
		if from := r.hear(1, 5*time.Second); from != 0 || time.Since(start) < delay {
			t.Errorf("to %v: heard host %d after %v", to, from, time.Since(start))
		}
	}
	c, err := r.Counters()
	must(t, err)
	if c[0].Received.Frames != 1 || c[2].Received.Frames != 2 {
		t.Errorf("want only an ARP reply at host 0 and two broadcasts at host 2: %+v", c)
	}
}

func TestCloseKillsCommands(t *testing.T) {
	r := build(t, Config{Hosts: 1})
	cmd := exec.Command("sleep", "60")
	must(t, r.Hosts[0].Start(cmd))
	must(t, Pause(cmd.Process))
	if _, err := PeakRSS(cmd.Process.Pid); err != nil {
		t.Error(err)
	}
	r.Close()
	if err := cmd.Wait(); err == nil || !strings.Contains(err.Error(), "killed") {
		t.Errorf("the command ended with %v", err)
	}
}
