package udp

import (
	"bytes"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/clique-mesh/clique/internal/link"
)

func TestLoopbackAlone(t *testing.T) {
	bothWays(t, func(t *testing.T, cfg Config) {
		bare(t)
		a, b, c := start(t, cfg), start(t, cfg), start(t, cfg)
		lo := a.segments("lo IPv4")[0]
		a.reach(c, lo, "to all")
		came := a.reach(b, lo, "to all")
		if came.Segment != b.segments("lo IPv4")[0].Segment || !came.Addr.Addr().IsLoopback() {
			t.Errorf("came by %+v", came)
		}
		if got := b.reach(a, back(came), "to you"); got.Segment != 0 {
			t.Errorf("a unicast came by %+v", got)
		}
		if c.hasHeard("to you") {
			t.Error("a unicast reached a third member")
		}
	})
}

func TestBothFamiliesThereAndBack(t *testing.T) {
	bothWays(t, func(t *testing.T, cfg Config) {
		cable(t)
		a, b := start(t, cfg.on("a")), start(t, cfg.on("b"))
		in := b.segments("b IPv4", "b IPv6")
		for i, out := range a.segments("a IPv4", "a IPv6") {
			source := []string{"10.9.0.1", "fe80::1%b"}[i]
			came := a.reach(b, out, source)
			if came.Segment != in[i].Segment || came.Addr.Addr().String() != source {
				t.Errorf("came by %+v, want segment %d from %s", came, in[i].Segment, source)
			}
			b.reach(a, back(came), "reply to "+source)
		}
	})
}

func TestRoomsShareOnlyTheDirectory(t *testing.T) {
	bothWays(t, func(t *testing.T, cfg Config) {
		cable(t)
		a, mate := start(t, cfg.on("a")), start(t, cfg.on("b"))
		cfg.Room = "other"
		stranger := start(t, cfg.on("b"))
		for i, path := range a.segments("a IPv4", "a IPv6") {
			a.reach(mate, path, fmt.Sprint("room", i))
			path.Directory = true
			if came := a.reach(stranger, path, fmt.Sprint("directory", i)); !came.Directory {
				t.Errorf("came by %+v", came)
			}
			if stranger.hasHeard(fmt.Sprint("room", i)) {
				t.Error("another room heard it")
			}
		}
	})
}

func TestOwnMulticastIsFilteredButNotANeighbours(t *testing.T) {
	for _, names := range [][]string{{"a IPv4", "a IPv6"}, {"lo IPv4"}} {
		t.Run(names[0], func(t *testing.T) {
			cable(t)
			cfg := Config{Room: "r"}.on(strings.Fields(names[0])[0])
			a, b := start(t, cfg), start(t, cfg)
			for i, name := range names {
				a.reach(b, a.segments(names...)[i], "from a "+name)
				b.reach(a, b.segments(names...)[i], "from b "+name)
				if a.hasHeard("from a " + name) {
					t.Errorf("heard itself on %s", name)
				}
			}
		})
	}
}

// mixed returns runs of every shape: longer than one message, ending short, and growing.
func mixed(paths ...link.Path) (batch []link.Datagram) {
	sizes := slices.Concat(slices.Repeat([]int{link.MaxDatagram}, 60), []int{700, 700, 9, 1, 2, 3, 1232}, slices.Repeat([]int{20}, 70))
	for i, size := range sizes {
		for _, path := range paths {
			batch = append(batch, link.Datagram{Data: bytes.Repeat([]byte{byte(i)}, size), Path: path})
		}
	}
	return batch
}

// expectMixed writes a mixed batch, and checks that each path delivers it intact and in order.
func expectMixed(t *testing.T, from, to *end, paths ...link.Path) {
	t.Helper()
	var came []link.Path
	for i, path := range paths {
		came = append(came, from.reach(to, path, fmt.Sprint("is the way open? ", i)))
	}
	from.Write(mixed(paths...))
	for _, path := range came {
		to.await(fmt.Sprint("the batch by ", path), nil, func() bool {
			got := slices.DeleteFunc(slices.Clone(to.heard), func(d link.Datagram) bool {
				return d.Path != path || bytes.HasPrefix(d.Data, []byte("is the"))
			})
			return slices.EqualFunc(got, mixed(path), func(x, y link.Datagram) bool { return bytes.Equal(x.Data, y.Data) })
		})
	}
	to.mu.Lock()
	defer to.mu.Unlock()
	to.heard = nil
}

func TestBatchesArriveIntact(t *testing.T) {
	for name, script := range map[string]string{"offload": "true", "single frames": "ip link set dev a gso_max_segs 1"} {
		t.Run(name, func(t *testing.T) {
			bothWays(t, func(t *testing.T, cfg Config) {
				cable(t)
				sh(t, script)
				a, b := start(t, cfg.on("a")), start(t, cfg.on("b"))
				paths := a.segments("a IPv4", "a IPv6")
				expectMixed(t, a, b, paths...)
				for i, p := range b.segments("b IPv4", "b IPv6") {
					paths[i] = back(b.reach(a, p, fmt.Sprint("here", i)))
				}
				b.mu.Lock()
				b.heard = nil
				b.mu.Unlock()
				expectMixed(t, a, b, paths...)
			})
		})
	}
}

func TestSmallMTUEndsOffloadWithoutLoss(t *testing.T) {
	cable(t)
	sh(t, "ip link set dev a mtu 576; ip link set dev b mtu 576")
	a, b := start(t, Config{}.on("a")), start(t, Config{}.on("b"))
	path := a.segments("a IPv4")[0]
	expectMixed(t, a, b, path)
	if !a.table.Load().byID(path.Segment).noOffload {
		t.Error("offload is still on")
	}
	expectMixed(t, a, b, path)
	if w := a.warned(); w != "" {
		t.Error(w)
	}
}

func TestSendErrorsAreLossAndLoggedOnce(t *testing.T) {
	bothWays(t, func(t *testing.T, cfg Config) {
		bare(t)
		a, b := start(t, cfg), start(t, cfg)
		lo := a.segments("lo IPv4")[0]
		noRoute := link.Path{Addr: netip.MustParseAddrPort("10.9.0.9:9")}
		for range 3 {
			a.Write(append(mixed(noRoute, link.Path{}, link.Path{Segment: 999}), link.Datagram{Data: []byte("after"), Path: lo}))
		}
		b.await("the datagram after the failures", nil, func() bool { return len(b.heard) == 3 })
		if w := a.warned(); strings.Count(w, "\n") != 1 || !strings.Contains(w, "unreachable") {
			t.Errorf("logged:\n%s", w)
		}
	})
}

func TestWriteGivesUpOnAFullBuffer(t *testing.T) {
	bothWays(t, func(t *testing.T, cfg Config) {
		cable(t)
		bare(t, "tc")
		a, b := start(t, cfg.on("a")), start(t, cfg.on("b"))
		path := a.segments("a IPv4", "a IPv6")[0]
		if err := a.v4.own.SetWriteBuffer(16 << 10); err != nil {
			t.Fatal(err)
		}
		// At this rate a Write that waited for room would take hours.
		sh(t, "tc qdisc add dev a root tbf rate 1kbit burst 2k limit 100m")
		for range 20 {
			a.Write(mixed(path))
		}
		sh(t, "tc qdisc del dev a root")
		a.reach(b, path, "flowing again")
	})
}

// counter is a Receiver that allocates nothing.
type counter struct {
	got  atomic.Int64
	wake chan struct{}
}

func newCounter(c *Carrier) *counter {
	r := &counter{wake: make(chan struct{}, 1)}
	c.Start(r)
	return r
}

func (*counter) Attach(link.Attachment) {}

func (r *counter) Receive(batch []link.Datagram) {
	r.got.Add(int64(len(batch)))
	nudge(r.wake)
}

func (r *counter) await(n int64) {
	for r.got.Load() < n {
		<-r.wake
	}
}

// stream returns a function that sends n full datagrams from a to b and waits for them.
func stream(t testing.TB, cfg Config, n int) func() {
	start(t, Config{Port: 1}).segments("a IPv4", "a IPv6", "b IPv4", "b IPv6")
	a, b := open(t, cfg.on("a")), open(t, cfg.on("b"))
	newCounter(a)
	r, sent := newCounter(b), int64(0)
	path := link.Path{Segment: a.table.Load().segments[0].ID}
	batch := slices.Repeat([]link.Datagram{{Data: make([]byte, link.MaxDatagram), Path: path}}, n)
	return func() {
		a.Write(batch)
		sent += int64(n)
		r.await(sent)
	}
}

func TestSteadyStateDoesNotAllocate(t *testing.T) {
	for _, cfg := range []Config{{IPv4: true}, {IPv6: true}} {
		t.Run(FamilyName(cfg.IPv6), func(t *testing.T) {
			cable(t)
			round := stream(t, cfg, 100)
			// The mean is rounded down, which hides the watcher's occasional scan.
			if n := testing.AllocsPerRun(2000, round); n > 0 {
				t.Errorf("%v allocations for 100 datagrams", n)
			}
		})
	}
}

func BenchmarkStream(b *testing.B) {
	for _, c := range []struct {
		name, script string
		n            int
		portable     bool
	}{
		{"offload", "true", 128, false},
		{"single-frames", "ip link set dev a gso_max_segs 1", 128, false},
		{"portable", "true", 128, true},
		{"latency", "true", 1, false},
		{"latency-portable", "true", 1, true},
	} {
		b.Run(c.name, func(b *testing.B) {
			cable(b)
			sh(b, c.script)
			round := stream(b, Config{IPv4: true, portable: c.portable}, c.n)
			b.ReportAllocs()
			for b.Loop() {
				round()
			}
			b.ReportMetric(float64(b.N*c.n)/b.Elapsed().Seconds(), "datagrams/s")
		})
	}
}

func TestCloseWaitsForTheReceiverAndEndsWriting(t *testing.T) {
	bothWays(t, func(t *testing.T, cfg Config) {
		bare(t)
		a, b, witness := start(t, cfg), start(t, cfg), start(t, cfg)
		lo := a.segments("lo IPv4")[0]
		flooded := make(chan struct{})
		go func() {
			defer close(flooded)
			for range 20 {
				a.Write(mixed(lo))
			}
		}()
		b.await("traffic", nil, func() bool { return len(b.heard) > 0 })
		for range 2 {
			if err := b.Close(); err != nil {
				t.Error(err)
			}
		}
		b.heard = nil // without the lock: the race detector reports a late Receive
		b.say(lo, "too late")
		<-flooded
		a.reach(witness, lo, "last")
		if witness.hasHeard("too late") || len(b.heard) > 0 || b.warned() != "" {
			t.Errorf("active after Close: %d heard, log %q", len(b.heard), b.warned())
		}
	})
}

func TestTakenPortIsNamed(t *testing.T) {
	bare(t)
	squatter, err := net.ListenUDP("udp4", &net.UDPAddr{Port: 4000})
	if err != nil {
		t.Fatal(err)
	}
	defer squatter.Close()
	if _, err := Open(t.Context(), Config{Port: 4000}); err == nil || err.Error() != "cannot use UDP port 4000: address already in use" {
		t.Errorf("got %v", err)
	}
}
