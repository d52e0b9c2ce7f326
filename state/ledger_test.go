package state

import (
	"testing"

	"github.com/clique-mesh/clique"
)

// tally counts a ledger's decisions.
type tally struct{ stored, settled, provided int }

func (*tally) begin(*clique.View)                              {}
func (*tally) depart(clique.ViewID, int)                       {}
func (t *tally) settle(clique.ViewID, []side, []clique.Member) { t.settled++ }
func (t *tally) provide(clique.ViewID, duty)                   { t.provided++ }
func (*tally) release(clique.ViewID)                           {}

func (t *tally) hear(_ int, f frame) {
	if f.kind != kindEnd {
		t.stored++
	}
}

// meeting returns the ledger of a, which b and c have just joined.
func meeting() (*ledger, *tally) {
	members := []clique.Member{{ID: "a"}, {ID: "b"}, {ID: "c"}}
	do := new(tally)
	l := &ledger{do: do}
	l.view(&clique.View{ID: "V2", Self: members[0], Members: members, Together: members[:1], Joined: members[1:]})
	return l, do
}

func TestEndMustNameItsOwnSide(t *testing.T) {
	l, do := meeting()
	for _, members := range [][]int{nil, {2}, {0, 1, 2}, {1, 2, 3}} {
		if err := l.frame("b", frame{kind: kindEnd, view: "V2", side: members}); err == nil || do.settled != 0 {
			t.Fatalf("side %v was taken", members)
		}
	}
	if err := l.frame("b", frame{kind: kindEnd, view: "V2", side: []int{1, 2}}); err != nil || do.settled != 1 {
		t.Fatalf("the right side: %v, settled %d times", err, do.settled)
	}
}

// A provider may be in two views in a row and yet have been elsewhere between
// them, where some of its chunks were delivered without us.
func TestProviderThatWasAwayIsIgnored(t *testing.T) {
	l, do := meeting()
	members := l.open[0].view.Members
	a, b, c := members[0], members[1], members[2]
	chunk, end := frame{kind: kindChunk, view: "V2"}, frame{kind: kindEnd, view: "V2", side: []int{1, 2}}
	expect := func(from clique.Member, f frame, want tally) {
		t.Helper()
		if err := l.frame(from.ID, f); err != nil || do.stored != want.stored || do.settled != want.settled {
			t.Fatalf("after %+v from %s: %+v, %v; want %+v", f, from.ID, *do, err, want)
		}
	}
	expect(b, chunk, tally{stored: 1})
	l.view(&clique.View{ID: "V3", Self: a, Members: members, Together: []clique.Member{a, c}, Joined: []clique.Member{b}})
	expect(b, chunk, tally{stored: 1})
	expect(b, end, tally{stored: 1})
	expect(c, chunk, tally{stored: 2})
	expect(c, end, tally{stored: 2, settled: 1})
}

// If a's second snapshot overtook its first and a then failed, d would merge a
// state for a, b and c that b and c never get.
func TestSnapshotsGoOutInOrder(t *testing.T) {
	l, do := meeting()
	old, d := l.open[0].view.Members, clique.Member{ID: "d"}
	l.view(&clique.View{ID: "V3", Self: old[0], Members: append(old[:3:3], d), Together: old, Joined: []clique.Member{d}})
	if do.provided != 1 {
		t.Fatalf("provides %d snapshots at once", do.provided)
	}
	if err := l.frame("a", frame{kind: kindEnd, view: "V2", side: []int{0}}); err != nil || do.provided != 2 {
		t.Fatalf("provided %d snapshots after the first was delivered, %v", do.provided, err)
	}
}
