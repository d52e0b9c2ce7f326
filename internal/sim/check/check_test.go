package check

import (
	"bytes"
	"fmt"
	"strconv"
	"testing"
)

func TestScripts(t *testing.T) {
	const abc = "abc view V abc; "
	tests := []struct {
		name, script, live string
		want               Guarantee
	}{
		{"concurrent messages in either order", abc + "ab send; a get a1 b1; bc get b1 a1", "abc", ""},
		{"split and merge", abc + "a send; ab get a1; ab view W ab ab; c view X c; c send; c get c1;" +
			"ab view Y abc ab; c view Y abc; ac send; abc get a2 c2", "abc", ""},
		{"delivery in a later view", "ab view V ab; a send; ab view W abc ab; c view W abc; abc get a1", "abc", ""},
		{"a cause from before the reader joined", "ab view V ab; a send; ab get a1; ab view W abc ab; c view W abc; b send; abc get b1", "abc", ""},
		{"a view that one member skips", abc + "a view W ab ab; a view X a; b view Y b; ab view Z ab", "ab", ""},
		{"sends lost with a killed log", abc + "a truncate; bc get a1 a2; bc view W bc bc", "bc", ""},
		{"total order differs across a split", abc + "ab send total; a get a1 b1; b get b1 a1; a view W a; b view X b", "", ""},
		{"direct between others", abc + "a send; a send b; a send; b get a1 a2 a3; b send; ac get a1 a3; abc get b1; abc view W abc abc", "abc", ""},
		{"direct to one who departs and returns", "ab view V ab; a send; a send b; a send; a view W a; b view X b; ab view Y ab; ab get a1 a3", "ab", ""},
		{"bulk is passed", abc + "a bulk; a send; ab get a1 A1; b send; c get a1 b1 A1; ab get b1", "abc", ""},
		{"bulk in a later view than what passed it", "ab view V ab; a bulk; a send; ab get a1; ab view W abc ab; c view W abc; abc get A1", "abc", ""},

		{"bulk never sent", abc + "a send; b get A1", "abc", Integrity},
		{"bulk out of order", abc + "a bulk; a bulk; b get A2; c get A1", "", FIFO},
		{"bulk passes its sender's line", abc + "a send; a bulk; b get A1 a1", "", Causal},
		{"bulk before its cause", abc + "a send; b get a1; b bulk; c get B1", "", Causal},
		{"bulk in two views", abc + "a bulk; a get A1; b view W ab ab; b get A1", "", SameView},
		{"unequal sets of bulk", abc + "c bulk; a get C1; ab view W ab ab", "", VirtualSynchrony},
		{"own bulk missing", abc + "a bulk; bc get A1", "abc", SelfDelivery},
		{"bulk never arrives", abc + "a bulk; ab get A1", "abc", Liveness},
		{"never sent", abc + "b get a1", "abc", Integrity},
		{"never sent by one who ended", abc + "a end; b get a1", "", Integrity},
		{"own message never sent", abc + "a get a1", "", Integrity},
		{"damaged", abc + "a send; b get a1!", "", Integrity},
		{"twice", abc + "a send; a send; b get a1 a2 a1", "", Integrity},
		{"from outside the view", "a send; b get a1", "", Integrity},
		{"gap", abc + "a send; a send; a send; b get a1 a3", "", FIFO},
		{"not a prefix", abc + "a send; a send; b get a2; c get a1", "", FIFO},
		{"not a prefix, sent before the view", "a send; a send;" + abc + "b get a2; c get a1", "", FIFO},
		{"backwards across views", "a send; a send;" + abc + "b get a2; b view W abc abc; b get a1", "", FIFO},
		{"gap in a killed log", abc + "a truncate; b get a1 a3", "", FIFO},
		{"answer without its question", abc + "a send; b get a1; b send; c get b1", "", Causal},
		{"answer before its question, across views", "ab view V abc; a send; b get a1; b send;" +
			"c view W bc; c get b1; c view V abc; c get a1", "", Causal},
		{"each answers the other", abc + "a get b1; a send; b get a1; b send", "", Causal},
		{"own message missing", abc + "a send; bc get a1", "abc", SelfDelivery},
		{"own message lost in a split", abc + "a send; a view W a; a send; a get a2", "", SelfDelivery},
		{"two views", abc + "a send; a get a1; b view W ab ab; b get a1", "", SameView},
		{"a view that the sender had left", abc + "a view W a; a send; b get a1", "", SameView},
		{"unequal sets", abc + "c send; a get c1; ab view W ab ab", "", VirtualSynchrony},
		{"one id, two lists", "a view V ab; b view V abc", "", ViewAgreement},
		{"one id, two orders", "a view V ab; b view V ba", "", ViewAgreement},
		{"a member twice", "a view V abb", "", ViewAgreement},
		{"not in the view", "a view V bc", "", ViewAgreement},
		{"installed twice", abc + "a view W a; a view V abc", "", ViewAgreement},
		{"together with a stranger", "a view V ab ab", "", Together},
		{"not together with itself", abc + "a view W ab b", "", Together},
		{"together from different views", abc + "b view X b; a view W ab ab; b view W ab", "", Together},
		{"apart from the same view", abc + "ab view W ab", "", Together},
		{"different companions", abc + "a view W abc abc; b view W abc ab", "", Together},
		{"no merge", "a view V a; b view W b", "ab", Liveness},
		{"the dead stay", abc + "c end", "ab", Liveness},
		{"a message never arrives", abc + "a send; ab get a1", "abc", Liveness},
		{"two sequences", abc + "ab send total; a get a1 b1; b get b1 a1; ab view W ab ab", "", TotalOrder},
		{"two sequences at the end", abc + "ab send total; ac get a1 b1; b get b1 a1", "abc", TotalOrder},
		{"direct to another", abc + "a send b; c get a1", "", Direct},
		{"direct never arrives", abc + "a send b; abc view W abc abc", "abc", Direct},
		{"direct overtaken through a third", abc + "a send b; a send c; c get a2; c send b; b get c1; b view W ab ab", "", Causal},
		{"direct overtaken", abc + "a send; a send b; a send; b get a1 a3", "", FIFO},
		{"direct before its cause", abc + "a send; b get a1; b send c; c get b1", "", Causal},
	}
	for _, tt := range tests {
		t.Run(tt.name, func(t *testing.T) {
			s := parse(tt.script)
			for seed := range uint64(100) {
				c := New()
				s.play(c, seed)
				err := c.Finish(letters(tt.live)...)
				if seed == 0 {
					t.Log(err)
				}
				wantBroken(t, err, tt.want)
			}
		})
	}
}

func TestDirectMissingAtAStep(t *testing.T) {
	c := New()
	parse("abc view V abc; a send b; a send c; c get a2; b view W ab ab").play(c, 0)
	wantBroken(t, c.Err(), Direct)
}

func TestMislabelledEvents(t *testing.T) {
	for want, report := range map[Guarantee]func(*Checker){
		SameView:      func(c *Checker) { c.Deliver("b", Message{From: "a", N: 1, View: "W"}) },
		TotalOrder:    func(c *Checker) { c.Deliver("b", Message{From: "a", N: 1, View: "V", Total: true}) },
		Direct:        func(c *Checker) { c.Deliver("b", Message{From: "a", N: 1, View: "V", Direct: true}) },
		Integrity:     func(c *Checker) { c.Deliver("c", Message{From: "a", N: 1, View: "V"}) },
		ViewAgreement: func(c *Checker) { c.Install("c", View{ID: "W", Members: letters("ac")}) },
		Together:      func(c *Checker) { c.Install("a", View{ID: "W", Members: letters("a"), Together: letters("a")}) },
	} {
		c := New()
		parse("ab view V ab; a send").play(c, 0)
		report(c)
		wantBroken(t, c.Err(), want)
	}
}

func TestStability(t *testing.T) {
	for _, tt := range []struct {
		kept string
		want Guarantee
	}{{"ab", ""}, {"ac", Stability}, {"", ""}} {
		c := New()
		parse("abc view V abc").play(c, 0)
		c.KeepTogether("a", "b", "c")
		c.KeepTogether(letters(tt.kept)...)
		c.Install("a", View{ID: "W", Members: letters("ab"), Together: letters("ab"), Left: letters("c")})
		wantBroken(t, c.Err(), tt.want)
	}
}

func TestSettledChangesNothing(t *testing.T) {
	c := New()
	parse("ab view V ab; a send; a get a1").play(c, 0)
	wantBroken(t, c.Settled("a", "b"), Liveness)
	c.Deliver("b", Message{From: "a", N: 1, View: "V"})
	wantBroken(t, c.Settled("a", "b"), "")
}

// chatter has each of names send, and all of them deliver, for some rounds.
func chatter(c *Checker, view string, names []string, rounds int) {
	for range rounds {
		for _, from := range names {
			n := c.Send(from, Options{Total: true})
			for _, m := range names {
				c.Deliver(m, Message{From: from, N: n, View: view, Total: true})
			}
		}
	}
}

func TestMemoryStaysBounded(t *testing.T) {
	c := New()
	// c is listed in V and never installs it; d dies in it with sends that nobody gets.
	parse("abd view V abcd; c view U c; d send; d truncate").play(c, 0)
	ab, abc := letters("ab"), letters("abc")
	chatter(c, "V", ab, sweepEvery)
	for _, m := range ab {
		c.Install(m, View{ID: "W", Members: abc, Together: ab, Joined: letters("c"), Left: letters("cd")})
	}
	c.Install("c", View{ID: "W", Members: abc, Together: letters("c"), Joined: ab})
	chatter(c, "W", abc, 5*sweepEvery)
	wantBroken(t, c.Settled(abc...), "")
	kept := 0
	for _, m := range c.members {
		kept += len(m.records)
	}
	if kept > sweepEvery+len(abc) {
		t.Errorf("%d records are kept", kept)
	}

	// A late joiner that gets a swept message is still caught.
	c.Install("e", View{ID: "e0", Members: letters("e"), Together: letters("e")})
	c.Install("e", View{ID: "X", Members: letters("ae"), Together: letters("e"), Joined: letters("a")})
	c.Deliver("e", Message{From: "a", N: 7, View: "X"})
	wantBroken(t, c.Err(), SameView)
}

func TestSweepKeepsWhatALateLogNeeds(t *testing.T) {
	c := New()
	parse("ab view V abc; c view U c; a send; ab get a1; b send; ab get b1").play(c, 0)
	chatter(c, "V", letters("ab"), 2*sweepEvery)
	c.Install("c", View{ID: "V", Members: letters("abc"), Together: letters("c"), Joined: letters("ab")})
	c.Deliver("c", Message{From: "b", N: 1, View: "V"})
	wantBroken(t, c.Err(), Causal)
}

func TestPayload(t *testing.T) {
	for size := range 100 {
		p := Payload("a", 12345, size)
		if len(p) != size || !Matches("a", 12345, p) || bytes.ContainsAny(p, "\r\n") {
			t.Fatalf("size %d: %q", size, p)
		}
		if size < MinPayload {
			continue
		}
		if n, ok := Verify("a", p); n != 12345 || !ok {
			t.Fatalf("size %d: Verify = %d, %t", size, n, ok)
		}
		if _, ok := Verify("b", p); ok {
			t.Fatalf("size %d: passes for another sender", size)
		}
		if _, ok := Verify("a", p[:size-1]); ok {
			t.Fatalf("size %d: passes when cut short", size)
		}
		for i := range p {
			p[i] ^= 1
			if _, ok := Verify("a", p); ok {
				t.Fatalf("size %d: passes with byte %d damaged", size, i)
			}
			p[i] ^= 1
		}
	}
}

func BenchmarkDelivery(b *testing.B) {
	for _, size := range []int{4, 32, 256} {
		b.Run(fmt.Sprint(size, " members"), func(b *testing.B) {
			c, names := New(), make([]string, size)
			for i := range names {
				names[i] = strconv.Itoa(i)
			}
			for i, m := range names {
				self := names[i : i+1]
				c.Install(m, View{ID: m, Members: self, Together: self})
				c.Install(m, View{ID: "V", Members: names, Together: self, Joined: minus(names, self)})
			}
			for b.Loop() {
				chatter(c, "V", names, 1)
			}
			b.ReportMetric(float64(b.Elapsed())/float64(b.N*size*size), "ns/delivery")
			if err := c.Finish(names...); err != nil {
				b.Fatal(err)
			}
		})
	}
}
