package state_test

import (
	"bytes"
	"context"
	"fmt"
	"hash/crc32"
	"io"
	"math/rand/v2"
	"os"
	"slices"
	"sync/atomic"
	"testing"
	"time"

	"github.com/clique-mesh/clique"
	"github.com/clique-mesh/clique/internal/link"
	"github.com/clique-mesh/clique/internal/testbed/tier"
	"github.com/clique-mesh/clique/state"
)

// A meter is a host that counts what it puts on the wire, with the headers of Ethernet, IPv4 and UDP.
type meter struct {
	clique.Network
	link.Carrier
	bytes *atomic.Int64
}

func (m meter) Open(room string) (_ link.Carrier, err error) {
	m.Carrier, err = m.Network.Open(room)
	return m, err
}

func (m meter) Write(datagrams []link.Datagram) {
	for _, d := range datagrams {
		m.bytes.Add(int64(len(d.Data) + 42))
	}
	m.Carrier.Write(datagrams)
}

// A content is random bytes, the same in every test but for some edits.
type content struct {
	size        int64
	edits, each int64 // spread evenly
	insert      bool  // or else overwrite
}

func (c content) WriteTo(w io.Writer) (int64, error) {
	noise, step := rand.NewChaCha8([32]byte{}), c.size/(c.edits+1)
	for range c.edits {
		if _, err := io.CopyN(w, noise, step-c.each); err != nil {
			return 0, err
		}
		_, _ = w.Write(make([]byte, c.each)) // an error sticks
		rest := io.Discard
		if c.insert {
			rest = w
		}
		_, _ = io.CopyN(rest, noise, c.each)
	}
	_, err := io.CopyN(w, noise, c.size-c.edits*step)
	return 0, err
}

func (c content) sum() uint32 {
	h := crc32.NewIEEE()
	_, _ = c.WriteTo(h)
	return h.Sum32()
}

// A blob is a replica that keeps its content, and reports those of the other sides.
type blob struct {
	*state.Group
	content content
	dir     string
	first   atomic.Bool  // in its view
	stall   atomic.Int64 // how long Apply of a message takes
	writes  atomic.Int64
	merged  chan []uint32
}

func (b *blob) Apply(ev clique.Event) error {
	if v, ok := ev.(*clique.View); ok {
		b.first.Store(v.Members[0] == v.Self)
	} else {
		time.Sleep(time.Duration(b.stall.Load()))
	}
	return nil
}

func (b *blob) Snapshot() (io.WriterTo, error) { return struct{ io.WriterTo }{b}, nil } // without Close

func (b *blob) WriteTo(w io.Writer) (int64, error) {
	b.writes.Add(1)
	return b.content.WriteTo(w)
}

func (b *blob) Merge(sides []state.Side, _ []clique.Member) error {
	var sums []uint32
	for _, side := range sides {
		if side.State != nil {
			h := crc32.NewIEEE()
			if _, err := io.Copy(h, side.State); err != nil {
				return err
			}
			sums = append(sums, h.Sum32())
		}
	}
	b.merged <- sums
	return nil
}

// A parting is sides that are kept apart until meet.
type parting struct {
	*room
	wire  atomic.Int64
	blobs []*blob
}

// side starts one member for each content.
func (p *parting) side(contents ...content) (side []*blob) {
	host := fmt.Sprint("side", len(p.blobs))
	p.Split(host)
	for _, c := range contents {
		b := &blob{content: c, dir: p.TempDir(), merged: make(chan []uint32, 10)}
		var err error
		b.Group, err = state.Join(p.Context(), "test", b, state.Config{
			Group: clique.Config{Network: meter{Network: p.Host(host), bytes: &p.wire}}, Dir: b.dir, MaxSpool: p.maxSpool,
		})
		p.must(err)
		p.Cleanup(func() { b.Close(); p.must(b.Wait()) })
		p.must(b.Sync(p.Context()))
		side, p.blobs = append(side, b), append(p.blobs, b)
	}
	return side
}

func (p *parting) meet() {
	time.Sleep(5 * time.Second)
	for _, b := range p.blobs {
		for b.writes.Store(0); len(b.merged) > 0; {
			<-b.merged
		}
	}
	p.wire.Store(0)
	p.Heal()
}

// expect waits for each member's merge with one other side, which has one of the contents.
func (p *parting) expect(side []*blob, contents ...content) {
	p.Helper()
	for _, b := range side {
		select {
		case got := <-b.merged:
			if len(got) != 1 || !slices.ContainsFunc(contents, func(c content) bool { return c.sum() == got[0] }) {
				p.Errorf("merged with the wrong bytes: %x", got)
			}
		case <-time.After(time.Minute):
			p.Fatal("no merge")
		}
	}
}

func (p *parting) expectWire(limit int64) {
	p.Helper()
	time.Sleep(time.Second)
	if p.Logf("%d bytes on the wire", p.wire.Load()); p.wire.Load() > limit {
		p.Errorf("more than %d", limit)
	}
}

func testMerge(t *testing.T, ours, theirs content, limit int64) {
	run(t, func(r *room) {
		p := &parting{room: r}
		a, b := p.side(ours), p.side(theirs)
		p.meet()
		p.expect(a, theirs)
		p.expect(b, ours)
		p.expectWire(limit)
	})
}

func TestHundredMegabytesThatDifferLittle(t *testing.T) {
	tier.Long(t)
	testMerge(t, content{size: 100 << 20}, content{size: 100 << 20, edits: 1, each: 1 << 10}, 256<<10)
}

// BenchmarkDifference reports what a merge of twice 100 MiB puts on the wire.
func BenchmarkDifference(b *testing.B) {
	for _, places := range []int64{0, 1, 16, 64, 256} {
		b.Run(fmt.Sprint("1KiB-in-", places), func(b *testing.B) {
			for b.Loop() {
				p := &parting{room: newRoom(b)}
				ours, theirs := content{size: 100 << 20}, content{size: 100 << 20, edits: places, each: 1024 / max(places, 1)}
				one, other := p.side(ours), p.side(theirs)
				p.wire.Store(0)
				p.Heal()
				p.expect(one, theirs)
				p.expect(other, ours)
				b.ReportMetric(float64(p.wire.Load())/1024, "wire-KiB")
				b.ReportMetric(0, "ns/op")
			}
		})
	}
}

func TestOnlyDifferencesAreSent(t *testing.T) {
	const size = 2 << 20
	for name, c := range map[string]struct {
		theirs content
		limit  int64
	}{
		"equal":     {content{size: size}, 16 << 10},
		"inserted":  {content{size: size, edits: 1, each: 999, insert: true}, 128 << 10},
		"scattered": {content{size: size, edits: 8, each: 1}, 400 << 10},
		"a prefix":  {content{size: size / 2}, size * 7 / 10},
		"far less":  {content{size: size / 100}, size * 14 / 10},
	} {
		t.Run(name, func(t *testing.T) { testMerge(t, content{size: size}, c.theirs, c.limit) })
	}
}

// No two members write the same bytes, so each lacks other pieces.
func TestEveryMemberGetsWhatItLacks(t *testing.T) {
	run(t, func(r *room) {
		p := &parting{room: r}
		var c [4]content
		for i := range c {
			c[i] = content{size: 1 << 20, edits: int64(i), each: 10}
		}
		a, b := p.side(c[:2]...), p.side(c[2:]...)
		p.SetLoss(0.1)
		p.meet()
		p.expect(a, c[2:]...)
		p.expect(b, c[:2]...)
		p.expectWire(400 << 10)
	})
}

func TestEmptyNewcomerCostsOneSnapshot(t *testing.T) {
	run(t, func(r *room) {
		p, full := &parting{room: r}, content{size: 1 << 20}
		old, newcomer := p.side(full, full), p.side(content{})
		p.meet()
		p.expect(old, content{})
		p.expect(newcomer, full)
		if n := old[0].writes.Load() + old[1].writes.Load(); n != 1 {
			r.Errorf("the old members wrote %d snapshots", n)
		}
	})
}

func TestMemberWithoutRoomForACopyDoesWithout(t *testing.T) {
	for name, hinder := range map[string]func(*parting, content) []*blob{
		"over MaxSpool": func(p *parting, c content) []*blob { p.maxSpool = 40 << 10; return p.side(c) },
		"no directory": func(p *parting, c content) []*blob {
			side := p.side(c)
			p.must(os.Remove(side[0].dir))
			return side
		},
	} {
		t.Run(name, func(t *testing.T) {
			run(t, func(r *room) {
				p, small, large := &parting{room: r}, content{size: 15 << 10}, content{size: 100 << 10}
				a, b := p.side(small), hinder(p, large)
				p.meet()
				p.expect(a, large)
				p.expect(b, small)
			})
		})
	}
}

func TestStuckReplicaHoldsNoMergeUp(t *testing.T) {
	run(t, func(r *room) {
		p, ours, theirs := &parting{room: r}, content{size: 1 << 20}, content{size: 1 << 20, edits: 1, each: 1}
		a, b := p.side(ours, ours), p.side(theirs)
		time.Sleep(time.Second)
		if a[0].first.Load() { // it provides
			a[0], a[1] = a[1], a[0]
		}
		a[0].stall.Store(int64(2 * time.Minute))
		r.must(a[1].Send(r.Context(), nil))
		p.meet()
		p.expect(b, ours)
		p.expect(a[1:], theirs)
		time.Sleep(2 * time.Minute)
		p.expect(a[:1], theirs)
	})
}

// A member of the first release sends its snapshot unasked, and never answers an offer.
func TestMergeWithTheFirstRelease(t *testing.T) {
	run(t, func(r *room) {
		p, ours, theirs := &parting{room: r}, content{size: 1 << 20}, content{size: 1 << 20, edits: 1, each: 1}
		a := p.side(ours)
		p.meet()
		old, err := clique.Join(r.Context(), "test/state", clique.Config{Network: r.Host("old")})
		r.must(err)
		defer old.Close()

		ctx, cancel := context.WithTimeout(r.Context(), time.Minute)
		defer cancel()
		var got bytes.Buffer
		var header func(kind byte) []byte
		for ended := false; !ended; {
			ev, err := old.Recv(ctx)
			r.must(err)
			if v, ok := ev.(*clique.View); ok && len(v.Members) == 2 {
				header = func(kind byte) []byte { return append([]byte{1, kind, byte(len(v.ID))}, v.ID...) }
				chunk := bytes.NewBuffer(header(1))
				_, _ = theirs.WriteTo(chunk)
				for _, frame := range [][]byte{chunk.Bytes(), append(header(2), 0, byte(slices.Index(v.Members, v.Self)))} {
					_, err := old.SendWith(r.Context(), frame, clique.Options{Stream: 65535})
					r.must(err)
				}
			} else if m, ok := ev.(*clique.Message); ok && m.From != old.Self() {
				if data, ok := bytes.CutPrefix(m.Data, header(1)); ok {
					got.Write(data)
				}
				ended = bytes.HasPrefix(m.Data, header(2))
			}
		}
		if p.expect(a, theirs); crc32.ChecksumIEEE(got.Bytes()) != ours.sum() {
			r.Errorf("the old member got %d bytes, which are not the snapshot", got.Len())
		}
	})
}
