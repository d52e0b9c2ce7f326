package record

import (
	"crypto/ed25519"
	"math"
	"math/rand/v2"
	"testing"
	"time"
)

func newAuthor() *Author {
	return NewAuthor(ed25519.NewKeyFromSeed(make([]byte, ed25519.SeedSize)), "room", [8]byte{1})
}

func TestEveryByteOfALineIsSigned(t *testing.T) {
	line := newAuthor().Write(time.Unix(1e9, 0), 0, Say, "ann", "hello")
	data := line.Append(nil)
	if got := NewReader(data).Line(); *got != *line || !got.Verify("room") {
		t.Fatalf("read back %+v", got)
	}
	if line.Verify("another room") {
		t.Error("a line can be moved to another room")
	}
	for i := range data {
		data[i] ^= 1
		if r := NewReader(data); r.Line().Verify("room") && r.Err() == nil {
			t.Errorf("byte %d can be changed", i)
		}
		data[i] ^= 1
	}
}

func TestABadgeCannotBeBorrowed(t *testing.T) {
	b := newAuthor().Badge("m1", "ann")
	if !b.Verify("room", "m1") || b.Verify("room", "m2") || b.Verify("other", "m1") {
		t.Error("a badge is not bound to its room and member")
	}
}

func TestScopeFollowsThePassword(t *testing.T) {
	const golden = "private 822c0a71ab8d177de4589e7669364e565eeb2779d58e34658889f9e110e114f7 lobby"
	if got := Scope("lobby", "caf\u00e9 1"); got != golden {
		t.Errorf("the scope is %q", got)
	}
	if Scope("lobby", "cafe\u0301 \uff11") != golden {
		t.Error("another spelling of the password has another scope")
	}
	if Scope("lobby", "cafe 1") == golden || Scope("lobby", "") != "open lobby" {
		t.Error("rooms of one name share a scope")
	}
}

func TestClockNeverGoesBack(t *testing.T) {
	for _, now := range []time.Time{{}, time.Unix(0, 0), time.Unix(1e9, 0), time.Unix(1e13, 0)} {
		for _, after := range []uint64{0, 2e12, math.MaxUint64} {
			l := newAuthor().Write(now, after, Say, "a", "b")
			r := NewReader(l.Append(nil))
			if r.Line(); r.Err() != nil || l.Clock <= after && l.Clock != math.MaxUint64 {
				t.Errorf("at %v after %d: clock %d, %v", now, after, l.Clock, r.Err())
			}
		}
	}
}

func TestSetAgreesWithAMap(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 2))
	draw := func() (s Set, m map[ID]bool) {
		m = make(map[ID]bool)
		for range rng.IntN(120) {
			id := ID{Feed{byte(rng.IntN(2))}, rng.Uint64N(30)}
			s.Add(id)
			m[id] = true
		}
		return s, m
	}
	for range 500 {
		a, inA := draw()
		b, inB := draw()
		rest := a.Minus(b)
		union := NewReader(a.Append(nil)).Set(a.Spans())
		union.AddAll(b)
		spans := 0
		for i := range 2 * 32 {
			id := ID{Feed{byte(i / 32)}, uint64(i % 32)}
			if a.Has(id) != inA[id] || rest.Has(id) != (inA[id] && !inB[id]) || union.Has(id) != (inA[id] || inB[id]) {
				t.Fatalf("%v with %v and %v", id, a, b)
			}
			if union.Has(id) && !union.Has(ID{id.Feed, id.Seq + 1}) {
				spans++
			}
		}
		if union.Spans() != spans {
			t.Fatalf("%v counts %d spans", union, union.Spans())
		}
	}
}
