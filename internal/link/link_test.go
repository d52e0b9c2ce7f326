package link

import (
	"bytes"
	"log/slog"
	"math"
	"math/rand/v2"
	"testing"
	"time"
)

var testKey = bytes.Repeat([]byte{7}, 32)

func newTestLink(n int, key []byte) *Link {
	l := New(Config{
		Room: "lobby", Key: key, Secret: [32]byte{byte(n), byte(n >> 8), byte(n >> 16)},
		Rand: rand.New(rand.NewPCG(uint64(n), 1)), Logger: slog.New(slog.DiscardHandler),
	})
	l.Attach(0, Attachment{Segments: []Segment{{ID: 1, Interface: "eth0"}}})
	return l
}

func openAndSealed(t *testing.T, test func(t *testing.T, key []byte)) {
	t.Run("open", func(t *testing.T) { test(t, nil) })
	t.Run("sealed", func(t *testing.T) { test(t, testKey) })
}

func clone(d Datagram) Datagram { return Datagram{Data: bytes.Clone(d.Data), Path: d.Path} }

func TestPacketArrivesOnceAndNotAtItsSender(t *testing.T) {
	openAndSealed(t, func(t *testing.T, key []byte) {
		a, b := newTestLink(1, key), newTestLink(2, key)
		a.SetID(9)
		b.SetID(9)
		for size := range a.MaxPacket() + 1 {
			want := bytes.Repeat([]byte{byte(size)}, size)
			a.Send(0, want, false)
			d := a.Drain()[0]
			if got, origin, ok := b.Receive(0, clone(d)); !ok || origin != 9 || !bytes.Equal(got, want) {
				t.Fatalf("size %d: got %d bytes from %d, %v", size, len(got), origin, ok)
			}
			if _, _, ok := b.Receive(0, clone(d)); ok {
				t.Fatalf("size %d: delivered twice", size)
			}
			if _, _, ok := a.Receive(0, clone(d)); ok {
				t.Fatalf("size %d: delivered to its sender", size)
			}
		}
	})
}

func TestMembersSharingAWireIDAreAllHeard(t *testing.T) {
	listener := newTestLink(0, nil)
	for i := range 300 {
		l := newTestLink(i+1, nil) // wire id 0, as while claiming
		l.Send(0, []byte("whois"), false)
		if _, _, ok := listener.Receive(0, l.Drain()[0]); !ok {
			t.Fatalf("member %d was suppressed", i)
		}
	}
}

func TestFullPacketsLieEndToEndOnEachPath(t *testing.T) {
	openAndSealed(t, func(t *testing.T, key []byte) {
		l := newTestLink(1, key)
		l.Attach(0, Attachment{Segments: []Segment{segment(1), segment(2), segment(3)}})
		var out []Datagram
		for round := range 8 { // until the memory has grown
			for range 64 {
				l.Send(time.Duration(round)*time.Minute, make([]byte, l.MaxPacket()-12), false)
			}
			out = l.Drain()
		}
		if len(out) != 128 {
			t.Fatalf("%d datagrams for 64 packets on two interfaces", len(out))
		}
		for i := 1; i < len(out); i++ {
			a, b := out[i-1], out[i]
			if i != 64 && (a.Path != b.Path || len(a.Data) != len(b.Data) || &a.Data[:len(a.Data)+1][len(a.Data)] != &b.Data[0]) {
				t.Fatalf("datagram %d does not continue the run", i)
			}
		}
	})
}

func TestDrainedBatchSurvivesTheNext(t *testing.T) {
	l := newTestLink(1, nil)
	var previous, want Datagram
	for i := range 10 {
		l.Send(0, []byte{byte(i)}, false)
		next := l.Drain()[0]
		if !bytes.Equal(previous.Data, want.Data) {
			t.Fatalf("batch %d was overwritten", i-1)
		}
		previous, want = next, clone(next)
	}
}

func TestDropsAreCountedByReason(t *testing.T) {
	sender := newTestLink(1, nil)
	sender.Send(0, make([]byte, sender.MaxPacket()), false)
	good := sender.Drain()[0].Data
	with := func(i int, change byte) []byte {
		b := bytes.Clone(good)
		b[i] ^= change
		return b
	}
	for _, c := range []struct {
		reason string
		data   []byte
	}{
		{"malformed_datagram", nil},
		{"malformed_datagram", good[:openHeaderSize]},
		{"malformed_datagram", good[:openHeaderSize+3]},
		{"malformed_datagram", append(bytes.Clone(good), 0)},
		{"malformed_datagram", append(with(0, byte(flagFrames))[:openHeaderSize], 9, 1)},
		{"other_version", with(0, 0xc0)},
		{"unknown_datagram", with(0, 0x30)},
		{"foreign_room", with(2, 1)},
		{"wrong_password", with(3, 1)},
	} {
		l := newTestLink(2, nil)
		_, _, ok := l.Receive(0, Datagram{Data: c.data, Path: Path{Segment: 1}})
		if drops := l.Stats().Drops; ok || drops[c.reason] != 1 || len(drops) != 1 || len(l.peers.byNode) > 0 {
			t.Errorf("want %s, got %v, %v", c.reason, ok, drops)
		}
	}
}

func TestUnknownFrameIsSkipped(t *testing.T) {
	a, b := newTestLink(1, nil), newTestLink(2, nil)
	a.broadcast(0, &content{frames: []byte{0x7f, 2, 1, 1}, hasPacket: true, packet: []byte("hi")}, false)
	if packet, _, _ := b.Receive(0, a.Drain()[0]); string(packet) != "hi" || b.Stats().Drops["unknown_link_frame"] != 1 {
		t.Errorf("got %q, %v", packet, b.Stats().Drops)
	}
}

func TestNumbersAreNeverReused(t *testing.T) {
	a, b := newTestLink(1, testKey), newTestLink(2, testKey)
	a.self.next[kindOwn] = math.MaxUint32 - 3
	nonces := map[string]bool{}
	for i := range 8 {
		a.Send(0, []byte("hi"), false)
		d := a.Drain()[0]
		nonces[string(d.Data[prefixSize:sealedHeaderSize])] = true
		_, _, looped := a.Receive(0, clone(d))
		if _, _, ok := b.Receive(0, d); !ok || looped || len(nonces) != i+1 {
			t.Fatalf("packet %d: delivered %v, looped %v, %d nonces", i, ok, looped, len(nonces))
		}
	}
}

func TestLinksThatDrawOneNodePart(t *testing.T) {
	seeds(t, 2, func(_ *testing.T, n *network) {
		a, b := n.add(), n.add()
		b.self.node = a.self.node
		n.add()
		n.run(2 * second)
		n.wantOneRoom()
	})
}

func TestDamagedNumberDoesNotSilenceAnOpenSender(t *testing.T) {
	n := newNetwork(t, 1)
	n.addMany(2)
	n.hosts[0].Send(0, make([]byte, 8), false)
	d := n.hosts[0].Drain()[0]
	d.Data[prefixSize+4] = 0xff
	n.receive(n.hosts[1], d)
	n.run(2 * second)
	n.wantOneRoom()
}

func TestWindowAgreesWithAMap(t *testing.T) {
	r := rand.New(rand.NewPCG(1, 1))
	var w window
	seen, top := map[uint32]bool{}, uint32(1<<20)
	w.admit(top)
	seen[top] = true
	for range 200_000 {
		reach := []int{4, 100, 3 * windowSize}[r.IntN(3)]
		seq := top + uint32(r.IntN(reach)) - uint32(reach*3/4)
		top = max(top, seq)
		if want := !seen[seq] && top-seq <= windowSize; w.admit(seq) != want {
			t.Fatalf("%d behind the top: want %v", top-seq, want)
		}
		seen[seq] = true
	}
}

// pump sends a batch of full packets from a to b.
func pump(a, b *Link, now time.Duration, packet []byte) (delivered int) {
	for range 64 {
		a.Send(now, packet, false)
	}
	a.Tick(now)
	for _, d := range a.Drain() {
		if _, _, ok := b.Receive(now, d); ok {
			delivered++
		}
	}
	b.Tick(now)
	b.Drain()
	return delivered
}

func TestHotPathDoesNotAllocate(t *testing.T) {
	seeds(t, 2, func(t *testing.T, n *network) {
		n.hears = chain
		n.addMany(3)
		n.run(5 * second)
		a, relay := n.hosts[0].Link, n.hosts[1].Link
		packet, before := make([]byte, a.MaxPacket()), relay.stats.Relayed
		for range 8 {
			pump(a, relay, n.now, packet)
		}
		if allocs := testing.AllocsPerRun(20, func() { pump(a, relay, n.now, packet) }); allocs > 0 || relay.stats.Relayed == before {
			t.Errorf("%v allocations for a batch, %d relayed", allocs, relay.stats.Relayed-before)
		}
	})
}

// BenchmarkDatagram is the time to send and receive one full packet.
func BenchmarkDatagram(b *testing.B) {
	for name, key := range map[string][]byte{"open": nil, "sealed": testKey} {
		b.Run(name, func(b *testing.B) {
			from, to := newTestLink(1, key), newTestLink(2, key)
			packet := make([]byte, from.MaxPacket())
			b.SetBytes(int64(len(packet)))
			b.ReportAllocs()
			for i := 0; i < b.N; {
				i += pump(from, to, time.Duration(i), packet)
			}
		})
	}
}
