package idgen

import (
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/clique-mesh/clique/internal/wire"
)

// A room is registries that hear each other, unless they are away.
type room struct {
	now        time.Duration
	registries []*Registry
	away       map[*Registry]bool
	sent       wire.Tally
}

func (rm *room) start(name string, first uint32) *Registry {
	var r *Registry
	out := wire.NewPacker(1200, &rm.sent, func(packet []byte, _ bool) {
		_, frames, _ := wire.ParseHeader(slices.Clone(packet))
		for len(frames) > 0 {
			var f wire.Frame
			f, frames, _ = wire.NextFrame(frames)
			for _, to := range rm.registries {
				if to != r && !rm.away[to] && !rm.away[r] {
					to.Receive(rm.now, f)
				}
			}
		}
	})
	n := uint64(len(rm.registries) + 1)
	r = New(Config{Self: wire.Member{Incarnation: n, Name: name}, First: first, Rand: rand.New(rand.NewPCG(n, 0)), Out: out})
	rm.registries = append(rm.registries, r)
	return r
}

func (rm *room) run(d time.Duration) {
	for end := rm.now + d; rm.now < end; rm.now += time.Millisecond {
		for _, r := range rm.registries {
			r.Tick(rm.now)
			r.cfg.Out.Flush()
		}
	}
}

func TestClaimTakesFourProbes(t *testing.T) {
	var rm room
	r := rm.start("a", 7)
	if rm.run(probes * probeInterval); r.ID() != 0 {
		t.Error("the id is used before the last probe has had its time")
	}
	if rm.run(time.Millisecond); r.ID() != 7 || rm.sent[wire.KindWhoisRequest].Frames != probes {
		t.Errorf("id %d after %d probes", r.ID(), rm.sent[wire.KindWhoisRequest].Frames)
	}
}

func TestHolderKeepsItsIDAgainstAClaim(t *testing.T) {
	var rm room
	a := rm.start("a", 7)
	rm.run(time.Second)
	b := rm.start("b", 7)
	if rm.run(time.Second); a.ID() != 7 || b.ID() == 7 || b.ID() == 0 {
		t.Errorf("the ids are %d and %d", a.ID(), b.ID())
	}
}

func TestBothLoseACollision(t *testing.T) {
	var rm room
	a, b := rm.start("a", 7), rm.start("b", 7)
	rm.away = map[*Registry]bool{b: true}
	rm.run(time.Second)
	rm.away = nil
	a.Observe(rm.now, 7, b.cfg.Self.Incarnation) // only one of them notices
	if rm.run(time.Second); a.ID() == 7 || b.ID() == 7 || a.ID() == b.ID() {
		t.Errorf("the ids are %d and %d", a.ID(), b.ID())
	}
}

func TestOneOfManyAnswersForADepartedMember(t *testing.T) {
	var rm room
	for range 6 {
		rm.start("witness", 0)
	}
	gone := rm.start("gone", 7)
	rm.run(time.Second)
	rm.away = map[*Registry]bool{gone: true}
	late := rm.start("late", 7)
	if rm.run(time.Second); late.ID() == 7 {
		t.Error("a departed member's id was used again")
	}
	asker := rm.start("asker", 0)
	rm.run(time.Second)
	replies := rm.sent[wire.KindWhoisReply].Frames
	if _, known := asker.Name(rm.now, 7); known {
		t.Fatal("it knows the name without asking")
	}
	rm.run(time.Second)
	if name, _ := asker.Name(rm.now, 7); name != "gone" || rm.sent[wire.KindWhoisReply].Frames != replies+1 {
		t.Errorf("the name is %q after %d replies", name, rm.sent[wire.KindWhoisReply].Frames-replies)
	}
}
