package integration

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"net"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/clique-mesh/clique/internal/testbed/cluster"
	"github.com/clique-mesh/clique/internal/testbed/rig"
	"github.com/clique-mesh/clique/internal/testbed/tier"
)

func TestAMillionBadDatagrams(t *testing.T) {
	tier.Long(t)
	const (
		flood     = 1_000_000
		burst     = 80 // fits the smallest receive buffer
		memoryCap = 400 << 20
		maxMemory = 100e6
	)
	sealed := newScene(t, rig.Config{Hosts: 5, SingleFrames: true})
	open := sceneOn(t, sealed.rig, true)
	attacker := sealed.rig.Hosts[4]

	// Record both kinds of room joining, talking, repairing and leaving.
	spy := newSpy(t, attacker)
	must(t, sealed.rig.SetLoss(10))
	pair, exposed := sealed.gather(private, 0, 1), open.gather(cluster.Options{}, 2, 3)
	sealed.chat(10, pair...)
	open.chat(10, exposed...)
	must(t, sealed.rig.SetLoss(0))
	exposed[1].Leave()
	open.await(exposed[1].Gone)
	samples := spy.captured()

	targets := members{pair[0], pair[1], exposed[0]}
	for _, m := range targets {
		must(t, unix.Prlimit(m.Pid(), unix.RLIMIT_DATA, &unix.Rlimit{Cur: memoryCap, Max: memoryCap}, nil))
	}
	var conn *net.UDPConn
	must(t, attacker.Do(func() (err error) {
		// Its own address as the source picks eth0 for multicast.
		conn, err = net.ListenUDP("udp4", &net.UDPAddr{IP: attacker.IPv4.AsSlice()})
		return err
	}))
	defer conn.Close()

	unchanged, stop := sealed.freeze(pair...), sealed.chatter()
	heard := sealed.count(pair[0], pair[1])
	random := rand.New(rand.NewPCG(1, 2))
	for sent := 0; sent < flood; sent += burst {
		for range burst {
			sample := samples[random.IntN(len(samples))]
			_, err := conn.WriteToUDPAddrPort(spoil(random, sample.payload(), samples), sample.target())
			must(t, err)
		}
		// Go no faster than the members read, so that they get every datagram, and not the kernel's bin.
		deadline := time.Now().Add(patience)
		for _, m := range targets {
			for unread(t, m) {
				must(t, errors.Join(sealed.Err(), open.Err()))
				if time.Now().After(deadline) {
					t.Fatalf("%s is still reading after %d datagrams", m.Name, sent)
				}
				time.Sleep(100 * time.Microsecond)
			}
		}
	}
	if sealed.count(pair[0], pair[1]) == heard {
		t.Error("the sealed room was silent during the flood")
	}
	stop()
	sealed.finish(pair...)
	unchanged()
	must(t, open.Err())
	for _, m := range targets {
		peak, err := rig.PeakRSS(m.Pid())
		must(t, err)
		read := datagramsRead(t, m)
		t.Logf("%s read %d datagrams and peaked at %.1f MB", m.Name, read, float64(peak)/1e6)
		if read < flood || peak > maxMemory {
			t.Errorf("want %s to read a million in under 100 MB", m.Name)
		}
	}
}

// spoil returns junk, or a real datagram with damage. Most damage spares the
// start, so that it gets past the room's tag and into the decoders.
func spoil(random *rand.Rand, genuine []byte, samples []frame) []byte {
	b := slices.Clone(genuine)
	fill := func(b []byte) []byte {
		for i := range b {
			b[i] = byte(random.Uint32())
		}
		return b
	}
	at := random.IntN(len(b))
	switch random.IntN(8) {
	case 0:
		return fill(make([]byte, random.IntN(1400)))
	case 1:
		return append(b[:at], fill(make([]byte, random.IntN(200)))...)
	case 2:
		b = b[:at]
	case 3:
		other := samples[random.IntN(len(samples))].payload()
		b = append(b[:at], other[random.IntN(len(other)):]...)
	case 4:
		copy(b[at:], "\xff\xff\xff\xff\x7f") // a huge length or number
	case 5:
		fill(b[at:min(at+4, len(b))]) // another id
	default:
		b[at] ^= 1 << random.IntN(8)
	}
	// A sender never heard before, so that the datagram is no mere duplicate.
	if sender := b[min(4, len(b)):min(8, len(b))]; random.IntN(2) == 0 {
		fill(sender)
	}
	return b[:min(len(b), 1400)]
}

// datagramsRead returns how many UDP datagrams programs on a member's host have read.
func datagramsRead(t *testing.T, m *cluster.Member) (n int) {
	t.Helper()
	table := netTable(t, m, "snmp")
	_, err := fmt.Sscanf(table[strings.LastIndex(table, "\nUdp:")+1:], "Udp: %d", &n)
	must(t, err)
	return n
}

// unread reports whether a datagram waits in any socket on a member's host.
func unread(t *testing.T, m *cluster.Member) bool {
	t.Helper()
	for _, socket := range slices.Collect(strings.Lines(netTable(t, m, "udp")))[1:] {
		if queues := strings.Fields(socket)[4]; !strings.HasSuffix(queues, ":00000000") {
			return true
		}
	}
	return false
}

func netTable(t *testing.T, m *cluster.Member, name string) string {
	t.Helper()
	table, err := os.ReadFile(fmt.Sprintf("/proc/%d/net/%s", m.Pid(), name))
	if err != nil {
		t.Fatalf("%s has ended: %s", m.Name, m.Stderr())
	}
	return string(table)
}
