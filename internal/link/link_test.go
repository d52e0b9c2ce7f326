package link

import (
	"bytes"
	"log/slog"
	"math/rand/v2"
	"testing"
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
