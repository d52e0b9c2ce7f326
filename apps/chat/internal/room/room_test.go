package room

import (
	"errors"
	"flag"
	"fmt"
	"math/rand/v2"
	"reflect"
	"slices"
	"testing"
	"time"

	"github.com/clique-mesh/clique"
	"github.com/clique-mesh/clique/apps/chat/internal/record"
)

var (
	nothing record.History
	seeds   = flag.Uint64("seeds", 8, "how many random scripts to run")
)

func TestAMergeRelaysEachMissingLineOnce(t *testing.T) {
	s := newScript(t)
	a, b, c, d := s.actor("a", nothing), s.actor("b", nothing), s.actor("c", nothing), s.actor("d", nothing)
	s.install(a, b, c, d)
	a.sayMany(5)
	s.run()
	s.install(a, b)
	s.install(c, d)
	b.sayMany(200)
	c.sayMany(3)
	s.run()
	s.relayed = 0
	s.install(a, b, c, d)
	s.run()
	if s.relayed != 203 || a.missed != 3 || d.missed != 200 || len(d.shown) != 208 || !d.Settled() {
		t.Errorf("relayed %d; a missed %d; d missed %d and shows %d", s.relayed, a.missed, d.missed, len(d.shown))
	}
}

func TestALiveReplyWaitsForItsMissedQuestion(t *testing.T) {
	s := newScript(t)
	a, b, c := s.actor("a", nothing), s.actor("b", nothing), s.actor("c", nothing)
	a.skew, b.skew = 24*time.Hour, -24*time.Hour
	s.install(a, b)
	a.say("question")
	s.run()
	b.say("reply") // queued across the view change, and so ahead of b's offer
	s.install(a, b, c)
	b.drain()
	c.expect()
	s.run()
	c.expect("question", "reply")
}

func TestARelayedReplyWaitsForAThirdMembersQuestion(t *testing.T) {
	s := newScript(t)
	a, b, c := s.actor("a", nothing), s.actor("b", nothing), s.actor("c", nothing)
	a.say("question")
	s.run()
	a.say("reply")
	s.install(a, b)
	a.step() // b holds the reply, and offers it to c
	s.install(a, b, c)
	b.drain()
	c.drain()
	b.drain()
	s.run()
	c.expect("question", "reply")
}

func TestAnotherSuppliesWhatADepartedMemberOwed(t *testing.T) {
	s := newScript(t)
	a, b, c := s.actor("a", nothing), s.actor("b", nothing), s.actor("c", nothing)
	s.install(a, b)
	a.say("hello")
	s.run()
	s.install(a, b, c)
	a.drain()
	b.drain()
	c.drain() // asks a
	s.install(a)
	s.install(b, c)
	s.run()
	c.expect("hello")
}

func TestAnUnansweredRequestHoldsLinesOnlyForAWhile(t *testing.T) {
	s := newScript(t)
	a, b, c := s.actor("a", nothing), s.actor("b", nothing), s.actor("c", nothing)
	a.say("old")
	s.run()
	s.install(a, b, c)
	a.drain()
	b.say("live")
	b.drain()
	c.expect()
	c.Tick(s.now.Add(patience))
	c.collect()
	c.expect("live")
	s.run()
	c.expect("live", "old")
}

// unsigned stands for a long history: a room trusts what was stored, and others skip what they have.
func unsigned(stays int) (h record.History) {
	for i := range stays {
		h.Lines = append(h.Lines, &record.Line{Kind: record.Say, Run: [8]byte{byte(i), byte(i >> 8)}, Clock: 2e12})
	}
	return h
}

func TestWhoeverComesGetsAllThatAnybodyHolds(t *testing.T) {
	s := newScript(t)
	past := unsigned(2500) // each line is a range of its own
	past.Lines = slices.Insert(past.Lines, 0, author("x").Write(epoch, 0, record.Say, "x", "the oldest"))
	a, b := s.actor("a", past), s.actor("b", unsigned(2500))
	s.install(a, b)
	s.run()
	b.expect("the oldest")
	if slices.ContainsFunc(b.told, func(e Event) bool { _, gap := e.(Gap); return gap }) {
		t.Errorf("b is told %v", b.told)
	}
}

func TestAnOfferAndARequestFitTheirMessages(t *testing.T) {
	s := newScript(t)
	a, b := s.actor("a", nothing), s.actor("b", nothing)
	a.log = newLog(unsigned(maxSpans+100), 2*maxSpans)
	s.install(a, b)
	a.drain()
	want, err := decode(b.queue[len(b.queue)-1].Data)
	if offered := b.catchUp.supplier(a.ID).offer; err != nil || offered.Spans() != maxSpans+100 || want.wanted.Spans() != maxSpans {
		t.Errorf("b is offered %d ranges, and asks for %d: %v", offered.Spans(), want.wanted.Spans(), err)
	}
}

func TestAGapIsReportedOnce(t *testing.T) {
	x := author("x")
	first, second := x.Write(epoch, 0, record.Say, "x", "1"), x.Write(epoch, 0, record.Say, "x", "2")
	for want, forgotten := range map[Gap][]*record.Line{1: nil, 3: append(unsigned(2).Lines, first)} {
		s := newScript(t)
		a, b := s.actor("a", record.History{Lines: []*record.Line{second}, Forgotten: record.SetOf(forgotten)}), s.actor("b", nothing)
		for range 2 {
			s.install(a, b)
			s.run()
			s.install(a)
			s.install(b)
			a.say("more")
			s.run()
		}
		gaps := slices.DeleteFunc(b.told, func(e Event) bool { _, gap := e.(Gap); return !gap })
		if len(gaps) != 1 || gaps[0] != want {
			t.Errorf("b is told of %v, want %d", gaps, want)
		}
	}
}

func TestADistantPastDoesNotDisplaceThePresent(t *testing.T) {
	old := author("x").Write(epoch, 0, record.Say, "x", "old")
	if kept, rest := record.Newest(append(unsigned(3).Lines, old), 3); len(kept) != 3 || !slices.Equal(rest, []*record.Line{old}) {
		t.Errorf("kept %v", kept)
	}
}

func TestForgottenLinesDoNotComeBack(t *testing.T) {
	old := []*record.Line{author("x").Write(epoch, 0, record.Say, "x", "old")}
	s := newScript(t)
	a, b := s.actor("a", record.History{Lines: old}), s.actor("b", record.History{Forgotten: record.SetOf(old)})
	s.install(a, b)
	s.run()
	b.expect()
}

func TestARelayCannotForge(t *testing.T) {
	s := newScript(t)
	a, b := s.actor("a", nothing), s.actor("b", nothing)
	s.install(a, b)
	s.run()
	genuine := author("c").Write(epoch, 0, record.Say, "c", "I owe you 5")
	forged := *genuine
	forged.Text = "I owe you 500"
	for _, m := range []*message{
		{kind: kindLines, lines: []*record.Line{&forged, genuine}},
		{kind: kindPeople, badges: []record.Badge{author("c").Badge("c", "c")}},
	} {
		if err := b.Message(s.now, &clique.Message{From: a.Member, Data: m.encode()}); !errors.Is(err, errForged) {
			t.Errorf("kind %d gives %v", m.kind, err)
		}
	}
	b.collect()
	b.expect("I owe you 5")
}

func TestPresence(t *testing.T) {
	s := newScript(t)
	a, b, c := s.actor("a", nothing), s.actor("b", nothing), s.actor("c", nothing)
	s.install(a, b, c)
	s.run()
	s.install(a, b)
	s.install(c)
	s.install(a, b, c)
	s.run()
	b.Introduce([]record.Badge{b.author.Badge("b", "bea")})
	b.Introduce(nil)
	b.collect()
	s.run()
	pb, bea, pc := Person{Key: b.author.Key(), Nick: "b"}, Person{Key: b.author.Key(), Nick: "bea"}, Person{Key: c.author.Key(), Nick: "c"}
	want := []Event{
		Change{Arrived, []Person{pb, pc}}, Change{Lost, []Person{pc}}, Change{Returned, []Person{pc}},
		Renamed{bea, "b"}, Change{Left, []Person{bea}},
	}
	if !reflect.DeepEqual(a.told, want) {
		t.Errorf("got %v\nwant %v", a.told, want)
	}
}

// Every line replies to the last that its author was shown. With odd seeds a
// split may cut a catch-up short, and take a question away after its reply came.
func TestRandomSplitsAndWrongClocks(t *testing.T) {
	for seed := range *seeds {
		s, rng, abrupt := newScript(t), rand.New(rand.NewPCG(seed, 0)), seed%2 == 1
		for _, name := range []string{"a", "b", "c", "d"} {
			s.actor(name, nothing).skew = time.Duration(rng.IntN(3)-1) * 24 * time.Hour
		}
		question := make(map[string]string)
		for i := range 250 {
			s.now = s.now.Add(time.Millisecond)
			switch a, b, dice := s.actors[rng.IntN(4)], s.actors[rng.IntN(4)], rng.IntN(100); {
			case dice < 3:
				if !abrupt {
					s.run()
				}
				part, cut := slices.Clone(a.view), rng.IntN(len(a.view))
				rng.Shuffle(len(part), func(i, j int) { part[i], part[j] = part[j], part[i] })
				s.install(part[:cut]...)
				s.install(part[cut:]...)
			case dice < 9 && !slices.Contains(a.view, b):
				s.install(slices.Concat(a.view, b.view)...)
			case dice < 24:
				text := fmt.Sprint(i)
				if question[text] = ""; len(a.shown) > 0 && !abrupt {
					question[text] = a.shown[len(a.shown)-1]
				}
				a.say(text)
			default:
				a.step()
			}
		}
		s.install(s.actors...)
		s.run()
		for _, a := range s.actors {
			for i, text := range a.shown {
				if q := question[text]; slices.Index(a.shown, text) < i || q != "" && !slices.Contains(a.shown[:i], q) {
					t.Fatalf("seed %d: %s shows %s twice, or before its question %s: %v", seed, a.Name, text, q, a.shown)
				}
			}
			if len(a.shown) != len(question) {
				t.Fatalf("seed %d: %s shows %d of %d lines", seed, a.Name, len(a.shown), len(question))
			}
		}
	}
}
