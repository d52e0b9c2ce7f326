package causal

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/clique-mesh/clique/internal/wire"
)

// origins names the streams of three members. a is the sequencer, and capitals are bulk.
const origins = "abcABC"

// A member drives a Queue. "b2" is b's second packet, or in a vector, its first two.
type member struct {
	*Queue
	t        *testing.T
	released []string
}

func newMember(t *testing.T, name string) *member {
	m := &member{t: t}
	m.Queue = New(Config{Members: 3, Self: strings.Index(origins, name), Bulk: true, Release: func(r *wire.Run) {
		name := fmt.Sprintf("%c%d", origins[r.Origin], r.Seq+1)
		if len(r.Sizes) > 1 {
			name += fmt.Sprint("-", r.End())
		}
		if len(r.Payload) != len(r.Sizes) || r.Payload[0] != byte(r.Seq) {
			t.Errorf("%s came with the payload %v", name, r.Payload)
		}
		m.released = append(m.released, name)
	}})
	return m
}

func entry(word string) (origin int, n uint64) {
	n, _ = strconv.ParseUint(word[1:], 10, 64)
	return strings.Index(origins, word[:1]), n
}

func format(v wire.Vector) string {
	var words []string
	for origin, n := range v.All() {
		words = append(words, fmt.Sprintf("%c%d", origins[origin], n))
	}
	return strings.Join(words, " ")
}

// gets adds a packet, such as "b1 total after a2", or a run, such as "b1-4", and checks what that releases.
func (m *member) gets(packet, releases string) {
	m.t.Helper()
	var p wire.Run
	var vector *wire.Vector
	words := strings.Fields(packet)
	first, last, _ := strings.Cut(words[0], "-")
	p.Origin, p.Seq = entry(first)
	end, _ := strconv.ParseUint(last, 10, 64)
	for p.Seq--; p.End() < max(end, p.Seq+1); p.Sizes = append(p.Sizes, 1) {
		p.Payload = append(p.Payload, byte(p.End()))
	}
	for _, word := range words[1:] {
		switch word {
		case "total":
			p.Total = true
		case "fragment":
			p.Fragment = true
		case "after":
			vector = &p.Deps
		case "turns":
			vector = &p.Order
		default:
			*vector = vector.Append(entry(word))
		}
	}
	m.Add(&p)
	m.hasReleased(releases)
}

func (m *member) hasReleased(want string) {
	m.t.Helper()
	if got := strings.Join(m.released, " "); got != want {
		m.t.Fatalf("released %q, want %q", got, want)
	}
	m.released = nil
}

func (m *member) stamps(origin, deps, turns string) {
	m.t.Helper()
	p := wire.Data{Origin: strings.Index(origins, origin)}
	if !m.Stamp(&p, 1000) || format(p.Deps) != deps || format(p.Order) != turns {
		m.t.Fatalf("stamped %q with turns %q, want %q and %q", format(p.Deps), format(p.Order), deps, turns)
	}
}

func (m *member) reports(want string) {
	m.t.Helper()
	if got := m.Freeze(); !slices.Equal(got, cut(want)) {
		m.t.Fatalf("reported %v, want %s", got, want)
	}
}

func cut(text string) []uint64 {
	counts := make([]uint64, len(origins))
	for word := range strings.FieldsSeq(text) {
		origin, n := entry(word)
		counts[origin] = n
	}
	return counts
}

func TestAnAnswerWaitsForItsQuestion(t *testing.T) {
	c := newMember(t, "c")
	c.gets("b1 after a2", "")
	c.gets("b2", "") // it inherits what b1 depends on
	c.gets("a1", "a1")
	c.gets("a2", "a2 b1 b2")
}

func TestAPacketNamesOnlyWhatHasChanged(t *testing.T) {
	c := newMember(t, "c")
	c.gets("a1", "a1")
	c.gets("b1", "b1")
	c.stamps("c", "a1 b1", "")
	c.gets("b2", "b2")
	c.gets("a2 after b3", "") // not accepted, so not named
	c.stamps("c", "b2", "")
	c.stamps("c", "", "")
}

func TestAStampThatDoesNotFitGoesOnInTheNextPacket(t *testing.T) {
	c := newMember(t, "c")
	c.gets("a1", "a1")
	c.gets("b1", "b1")
	if p := (wire.Data{Origin: 2}); c.Stamp(&p, wire.MaxEntry) || format(p.Deps) != "a1" {
		t.Fatalf("it claims to be complete, or names %q", format(p.Deps))
	}
	c.stamps("c", "b1", "")
}

func TestTotalOrderFollowsTheSequencersTurns(t *testing.T) {
	c := newMember(t, "c")
	c.gets("b1 total", "")
	c.gets("b2", "") // it is not totally ordered, but comes after one that is
	c.gets("c1 total", "")
	if c.Accepted(1) != 2 || c.Waiting(1) != 2 {
		t.Error("a packet that waits for its turn must count as accepted")
	}
	c.gets("a1 turns c1 b1", "a1 c1 b1 b2")
	c.gets("a2 total", "a2")
}

func TestTheSequencerFollowsOnlyWhatItHasAnnounced(t *testing.T) {
	a := newMember(t, "a")
	a.gets("c1 total", "")
	a.gets("b1 total", "")
	if !a.Owes() {
		t.Error("it owes no turns")
	}
	a.stamps("a", "b1 c1", "c1 b1")
	a.gets("a1 after b1 c1 turns c1 b1", "c1 b1 a1")
}

func TestAFrozenQueueAcceptsNothingUntilItThaws(t *testing.T) {
	c := newMember(t, "c")
	c.gets("a1", "a1")
	c.reports("a1")
	c.gets("a2", "")
	c.Thaw()
	c.hasReleased("a2")
	c.reports("a2")
}

func TestFinishReleasesExactlyTheCut(t *testing.T) {
	c := newMember(t, "c")
	c.reports("")
	c.gets("a1", "")
	c.gets("a2", "")
	c.gets("B1 after a1", "")
	c.Finish(cut("a1 B1"))
	c.hasReleased("a1 B1")
}

func TestPacketsWithoutATurnEndInOneOrderWhateverCameFirst(t *testing.T) {
	packets := []string{"b1 total", "b2 total after c1", "c1 total"}
	for _, arrival := range [][]int{{0, 1, 2}, {2, 0, 1}} {
		c := newMember(t, "c")
		for _, i := range arrival {
			c.gets(packets[i], "")
		}
		if !c.Finish(cut("b2 c1")) {
			t.Error("Finish does not say that it chose")
		}
		c.hasReleased("b1 c1 b2")
	}
}

func TestFragmentsCountOnlyWhenTheirMessageEnds(t *testing.T) {
	c := newMember(t, "c")
	c.gets("b1", "b1")
	c.gets("b2 fragment", "")
	c.gets("b3 fragment", "")
	c.stamps("c", "b1", "")
	c.reports("b1")
	if c.Accepted(1) != 3 || c.Whole(1) != 1 || c.Waiting(1) != 0 {
		t.Error("fragments must be acknowledged, kept, and cost no credit")
	}
	c.Thaw()
	c.gets("b4", "b2 b3 b4")
	c.stamps("c", "b4", "")
}

func TestAFragmentWithTurnsIsReported(t *testing.T) {
	c := newMember(t, "c")
	c.gets("b1 total", "")
	c.gets("a1 fragment", "")
	c.gets("a2 fragment turns b1", "a1 a2 b1")
	c.gets("a3 fragment", "")
	c.reports("a2 b1")
	if c.Whole(0) != 0 {
		t.Error("the message must still be carried over from its start")
	}
}

func TestBulkDependsOnOrdinaryPacketsAndNothingOnBulk(t *testing.T) {
	c := newMember(t, "c")
	c.gets("B1 after b1", "")
	c.gets("b1", "b1 B1")
	c.gets("c1", "c1")
	c.stamps("c", "b1", "")
	c.stamps("C", "b1 c1", "")
}

func TestARunPassesWholeOnceItsFirstPacketMay(t *testing.T) {
	c := newMember(t, "c")
	c.gets("b1-8 after a2", "")
	c.gets("a1-4", "a1-4 b1-8")
	c.stamps("c", "a4 b8", "")
}

func TestATurnMayEndWithinARun(t *testing.T) {
	c := newMember(t, "c")
	c.gets("b1-5 total", "")
	c.gets("c1-2 total", "")
	c.gets("a1 turns b2 c2 b1", "a1 b1-2 c1-2 b3")
	c.gets("a2 turns b2", "a2 b4-5")
}

func TestACutMayEndWithinARun(t *testing.T) {
	c := newMember(t, "c")
	c.reports("")
	c.gets("b1-8", "")
	c.Finish(cut("b3"))
	c.hasReleased("b1-3")
}

func TestTheOrderAfterACutIsTheSameWhereverRunsEnd(t *testing.T) {
	for _, runs := range [][]string{{"c1-2 total"}, {"c1 total", "c2 total"}} {
		c := newMember(t, "c")
		c.gets("b1 total after c1", "")
		for _, run := range runs {
			c.gets(run, "")
		}
		c.Finish(cut("b1 c2"))
		c.hasReleased("c1 b1 c2")
	}
}
