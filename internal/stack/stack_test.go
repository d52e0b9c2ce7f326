package stack

import (
	"encoding/binary"
	"log/slog"
	"math/rand/v2"
	"runtime"
	"slices"
	"testing"
	"time"

	"github.com/clique-mesh/clique/internal/link"
	"github.com/clique-mesh/clique/internal/testbed/tier"
	"github.com/clique-mesh/clique/internal/wire"
)

// A bench is a few members on a perfect wire. Whole runs are the simulator's
// job; the tests here need to reach inside a packet.
type bench struct {
	now      time.Duration
	members  []*Stack
	finished []uint64
	messages int
	sent     int // datagrams
	scratch  []byte
	tap      func(packet []byte)
}

func newBench(tb testing.TB, n int) *bench {
	tb.Helper()
	b := &bench{finished: make([]uint64, n)}
	for i := range n {
		s := New(Config{
			Room: "room", Name: "m", Secret: [32]byte{byte(i)}, Logger: slog.New(slog.DiscardHandler),
			FailAfter: FailAfter, StallAfter: StallAfter, Budget: Budget,
		})
		s.Attach(0, link.Attachment{Segments: []link.Segment{{ID: 1, Interface: "eth0"}}, ReceiveBuffer: 1024})
		b.members = append(b.members, s)
	}
	for range 60 {
		b.step(5 * time.Millisecond)
	}
	if got := len(b.members[0].View().Members); got != n {
		tb.Fatalf("%d of %d members have met", got, n)
	}
	return b
}

func (b *bench) step(d time.Duration) {
	b.now += d
	for i, s := range b.members {
		out, _ := s.Tick(b.now)
		b.sent += len(out)
		for _, d := range out {
			for _, to := range b.members {
				if to != s {
					b.scratch = append(b.scratch[:0], d.Data...)
					b.deliver(to, link.Datagram{Data: b.scratch, Path: d.Path})
				}
			}
		}
		events := s.Events()
		for _, e := range events {
			for records := e.Records; len(records) > 0; b.messages++ {
				rec, n := wire.ParseRecord(records)
				records = records[n+rec.Size:]
			}
		}
		b.finished[i] += uint64(len(events))
		s.Consumed(b.now, b.finished[i])
	}
}

func (b *bench) deliver(to *Stack, d link.Datagram) {
	if b.tap == nil {
		to.Receive(b.now, d)
	} else if packet, origin, ok := to.link.Receive(to.advance(b.now), d); ok {
		b.tap(packet)
		to.receivePacket(to.clock.now, arrival{origin: origin}, packet)
	}
}

// forge has the first member send a frame of any making.
func (b *bench) forge(f wire.Frame) { b.members[0].out.Put(f) }

func (b *bench) pump(data []byte) {
	for s := b.members[0]; s.Writable(); {
		s.Send(wire.Record{}, data)
	}
	b.step(100 * time.Microsecond)
}

func TestUnknownFramesAreSkipped(t *testing.T) {
	b := newBench(t, 2)
	b.forge(wire.Frame{Kind: 200, Body: []byte("from a later release")})
	b.members[0].Send(wire.Record{}, []byte("behind it, in the same packet"))
	before := b.sent
	b.step(0)
	if drops := b.members[1].Stats().Drops; b.messages != 2 || b.sent-before != 1 || drops["unknown_frame"] != 1 || drops["malformed"] != 0 {
		t.Errorf("%d deliveries from %d datagrams, with drops %v", b.messages, b.sent-before, drops)
	}
}

func TestMalformedFramesAreCounted(t *testing.T) {
	b := newBench(t, 2)
	for kind := wire.KindData; kind < wire.Kinds; kind++ {
		before := b.members[1].Stats().Drops["malformed"]
		b.forge(wire.Frame{Kind: kind})
		b.step(0)
		ignored := kind == wire.KindHello || kind >= wire.KindAJ0 && kind <= wire.KindJoin // only of use from another view
		if counted := b.members[1].Stats().Drops["malformed"] - before; counted != 1 && !ignored {
			t.Errorf("an empty %v counts %d times", kind, counted)
		}
	}
}

func TestSteadyPathAllocatesLessThanOnceADatagram(t *testing.T) {
	tier.Long(t)
	for _, size := range []int{100, 1000} {
		b, data := newBench(t, 4), make([]byte, size)
		for range 200 {
			b.pump(data)
		}
		before := b.sent
		allocations := 201 * testing.AllocsPerRun(200, func() { b.pump(data) })
		if each := allocations / float64(b.sent-before) / 4; each > 0.1 {
			t.Errorf("%.2f allocations for each datagram and member, with messages of %d bytes", each, size)
		}
	}
}

func BenchmarkFourMembers(b *testing.B) {
	group, data := newBench(b, 4), make([]byte, 100)
	for b.Loop() {
		group.pump(data)
	}
	b.ReportMetric(float64(b.Elapsed().Nanoseconds())/float64(group.messages), "ns/delivery")
}

// mutate runs a busy group with views changing, while its packets are replayed to
// a member with bytes changed. The link is bypassed, for it would refuse repeats.
func mutate(tb testing.TB, seed uint64, steps int) {
	tb.Helper()
	random := rand.New(rand.NewPCG(seed, 0))
	b := newBench(tb, 3)
	var heard [][]byte
	b.tap = func(packet []byte) {
		if len(heard) < 64 {
			heard = append(heard, slices.Clone(packet))
		} else if len(packet) < 400 || random.IntN(8) == 0 {
			heard[random.IntN(64)] = slices.Clone(packet)
		}
	}
	for range steps {
		s := b.members[random.IntN(3)]
		if s.Writable() {
			s.Send(wire.Record{Total: random.IntN(3) == 0}, make([]byte, random.IntN(2)*2000+random.IntN(50)))
		}
		b.step(time.Duration(random.IntN(40)) * time.Millisecond)
		for i := 0; i < 8 && len(heard) > 0; i++ {
			packet := slices.Clone(heard[random.IntN(len(heard))])
			if random.IntN(2) == 0 { // pass it off as the latest of a present member
				v := s.View()
				binary.BigEndian.PutUint64(packet, v.ID)
				packet[8] = byte(random.IntN(len(v.Members)))
				binary.BigEndian.PutUint32(packet[10:], uint32(b.now/time.Second))
			}
			for range random.IntN(4) {
				at := wire.HeaderSize + random.IntN(min(len(packet)-wire.HeaderSize, 48))
				packet[at] = []byte{byte(random.Uint32()), byte(random.IntN(int(wire.Kinds))), packet[at] + 1, 0xff}[random.IntN(4)]
			}
			s.receivePacket(s.advance(b.now), arrival{origin: 1}, packet)
		}
	}
	runtime.GC()
	var memory runtime.MemStats
	if runtime.ReadMemStats(&memory); memory.HeapAlloc > 100<<20 {
		tb.Errorf("three members hold %d MB", memory.HeapAlloc>>20)
	}
	runtime.KeepAlive(b)
}

func FuzzLiveMember(f *testing.F) {
	for seed := range uint64(20) {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, seed uint64) { mutate(t, seed, 1000) })
}
