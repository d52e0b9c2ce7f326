package share

import (
	"bytes"
	"flag"
	"slices"
	"testing"
	"time"

	"github.com/clique-mesh/clique"
	"github.com/clique-mesh/clique/apps/chat/internal/record"
	"github.com/clique-mesh/clique/internal/testbed/golden"
)

var (
	update = flag.Bool("update", false, "rewrite the golden files")
	file   = record.File{Hash: [32]byte{1}, Size: 29 * record.BlockSize}
)

// An actor is a member, and its own shelf. A genuine block is its index.
type actor struct {
	*Exchange
	clique.Member
	held  []bool
	lying bool
}

func (a *actor) Held(f record.File) []bool {
	if f != file {
		return nil
	}
	return a.held
}

func (a *actor) Put(f record.File, i int, data []byte) bool {
	kept := f == file && !a.held[i] && bytes.Equal(data, []byte{byte(i)})
	if kept {
		a.held[i] = true
	}
	return kept
}

func (a *actor) Get(_ record.File, i int) ([]byte, error) {
	if a.lying {
		return nil, nil
	}
	return []byte{byte(i)}, nil
}

func (a *actor) whole() bool { return !slices.Contains(a.held, false) }

// A script lets each member send one block in each step of 10 ms.
type script struct {
	t      *testing.T
	now    time.Time
	actors []*actor
	blocks int // sent
}

// join adds a member that holds the blocks from lo up to hi.
func (s *script) join(name string, lo, hi int) *actor {
	a := &actor{Member: clique.Member{ID: clique.MemberID(name)}, held: make([]bool, file.Blocks())}
	for i := lo; i < hi; i++ {
		a.held[i] = true
	}
	a.Exchange = New(a.ID, a)
	s.view(a.Member)
	s.actors = append(s.actors, a)
	return a
}

func (s *script) leave(a *actor) {
	s.actors = slices.DeleteFunc(s.actors, func(b *actor) bool { return b == a })
	s.view()
}

func (s *script) view(joined ...clique.Member) {
	v := &clique.View{Joined: joined}
	for _, a := range s.actors {
		v.Together = append(v.Together, a.Member)
	}
	for _, a := range s.actors {
		a.View(s.now, v)
	}
}

func (s *script) run(d time.Duration) {
	for end := s.now.Add(d); s.now.Before(end); s.now = s.now.Add(10 * time.Millisecond) {
		for _, a := range s.actors {
			a.Tick(s.now)
			packets := a.Take()
			if data := a.Next(); data != nil {
				if packets = append(packets, Packet{Data: data}); kind(data[1]) == kindBlock {
					s.blocks++
				}
			}
			for _, p := range packets {
				s.deliver(a, p)
			}
		}
	}
}

func (s *script) deliver(from *actor, p Packet) {
	for _, b := range s.actors {
		if p.To == "" || p.To == b.ID {
			if err := b.Message(s.now, &clique.Message{From: from.Member, Data: p.Data}); err != nil {
				s.t.Fatal(err)
			}
		}
	}
}

func (s *script) expect(blocks int, whole ...*actor) {
	s.t.Helper()
	if s.blocks != blocks || slices.ContainsFunc(whole, func(a *actor) bool { return !a.whole() }) {
		s.t.Errorf("%d blocks were sent, want %d; or somebody lacks some", s.blocks, blocks)
	}
}

func TestManyHoldersAndManySeekersCostOneCopy(t *testing.T) {
	s := &script{t: t}
	s.join("b", 0, 30)
	s.join("a", 0, 30)
	x, y := s.join("x", 0, 0), s.join("y", 0, 0)
	x.Want(s.now, file)
	s.run(150 * time.Millisecond)
	y.Want(s.now, file)
	s.run(time.Second)
	s.expect(30, x, y)
}

func TestOneOfTwoSendersGivesWay(t *testing.T) {
	s := &script{t: t}
	b, x := s.join("b", 0, 30), s.join("x", 0, 0)
	x.Want(s.now, file)
	s.run(150 * time.Millisecond)
	s.join("a", 0, 30)
	y := s.join("y", 0, 0)
	y.Want(s.now, file)
	if s.run(150 * time.Millisecond); b.Serving() {
		t.Error("both are sending")
	}
	if s.run(time.Second); !x.whole() || !y.whole() || s.blocks > 40 {
		t.Errorf("after %d blocks x has %v, and y %v", s.blocks, x.held, y.held)
	}
}

func TestPartsComeFromSeveralHoldersAsTheyAppear(t *testing.T) {
	s := &script{t: t}
	a, x := s.join("a", 0, 30), s.join("x", 0, 0)
	x.Want(s.now, file)
	s.run(200 * time.Millisecond)
	s.leave(a)
	s.run(time.Hour / 60)
	s.join("b", 0, 20)
	s.join("c", 20, 30)
	s.run(time.Second)
	s.expect(30, x)
}

func TestAHolderThatSuppliesRubbishIsPassedOver(t *testing.T) {
	s := &script{t: t}
	s.join("a", 0, 30).lying = true
	s.join("b", 0, 30)
	x := s.join("x", 0, 0)
	x.Want(s.now, file)
	s.run(2 * time.Second)
	s.expect(60, x)
}

func TestSendingStopsWhenTheAskersHaveGone(t *testing.T) {
	s := &script{t: t}
	a, x, y := s.join("a", 0, 30), s.join("x", 0, 0), s.join("y", 0, 0)
	x.Want(s.now, file)
	y.Want(s.now, file)
	s.run(200 * time.Millisecond)
	if s.leave(x); !a.Serving() {
		t.Error("it stops while y waits")
	}
	y.Drop(file)
	if s.run(10 * time.Millisecond); a.Serving() {
		t.Errorf("after %d blocks it goes on", s.blocks)
	}
}

func samples() []*message {
	blocks := make([]bool, file.Blocks())
	blocks[0], blocks[9] = true, true
	return []*message{
		{kind: kindSeek, file: file, blocks: blocks},
		{kind: kindHave, file: file, whole: true},
		{kind: kindWant, file: file, blocks: blocks},
		{kind: kindBlock, file: file, index: 9, data: []byte{9}},
		{kind: kindDone, file: file, askers: []clique.MemberID{"m1", "m2"}},
	}
}

func TestGoldenMessages(t *testing.T) {
	codec := golden.Codec[*message]{Encode: (*message).encode, Decode: decode}
	codec.PinLines(t, samples(), "testdata/messages-v1.hex", *update)
}

func FuzzAStrayMessageStopsNoTransfer(f *testing.F) {
	for _, m := range samples() {
		f.Add(m.encode())
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		s := &script{t: t}
		a, x := s.join("a", 0, 30), s.join("x", 0, 0)
		x.Want(s.now, file)
		for _, to := range []*actor{a, x} {
			_ = to.Message(s.now, &clique.Message{From: clique.Member{ID: "0"}, Data: data})
		}
		if s.run(patience + 2*time.Second); !x.whole() {
			t.Errorf("x has %v", x.held)
		}
	})
}
