package state

import (
	"cmp"
	"errors"
	"slices"

	"github.com/clique-mesh/clique"
)

var errBadSide = errors.New("snapshot names the wrong members")

// An exchange is the transfer of states between the sides that met in one view.
//
// Only companions count: the members of that view that have stepped with us
// through every view since. Each reads all that we read, and we miss none of
// their frames. A side's provider is its first companion.
type exchange struct {
	do      effects
	view    *clique.View
	parties []party // by index in the view
	sides   []side  // ours, and those whose snapshot is whole
	ours    []int

	providing, delivered bool // of our side's snapshot
	settled, released    bool
}

// A party is one member of the view in which the sides met.
type party struct {
	ours      bool // it came with us
	companion bool
	known     bool // we have its side's state
}

type side struct {
	members  []int           // ascending indexes in the view
	provider clique.MemberID // empty for our own side
}

func newExchange(v *clique.View, do effects) *exchange {
	x := &exchange{do: do, view: v}
	for i, m := range v.Members {
		ours := position(v.Together, m.ID) >= 0
		x.parties = append(x.parties, party{ours: ours, known: ours, companion: true})
		if ours {
			x.ours = append(x.ours, i)
		}
	}
	x.sides = []side{{members: x.ours}}
	do.begin(v)
	return x
}

func position(members []clique.Member, id clique.MemberID) int {
	return slices.IndexFunc(members, func(m clique.Member) bool { return m.ID == id })
}

// keep drops the companions that did not step into a new view with us.
func (x *exchange) keep(together []clique.Member) {
	for i, m := range x.view.Members {
		if p := &x.parties[i]; p.companion && position(together, m.ID) < 0 {
			p.companion = false
			if !p.ours {
				x.do.depart(x.view.ID, i)
			}
		}
	}
}

// frame passes on what companions of the other sides say. A want or an intent
// concerns our snapshot, and the rest one of theirs, which may be whole already.
func (x *exchange) frame(from clique.MemberID, f frame) error {
	i := position(x.view.Members, from)
	switch {
	case i < 0 || !x.parties[i].companion:
	case x.parties[i].ours:
		x.delivered = x.delivered || f.kind == kindEnd
	case f.kind == kindEnd:
		return x.end(i, f)
	case f.kind == kindWant || f.kind == kindIntent || x.parties[i].awaited():
		x.do.hear(i, f)
	}
	return nil
}

func (x *exchange) end(from int, f frame) error {
	taken := func(m int) bool { return m >= len(x.parties) || x.parties[m].known }
	if !slices.Contains(f.side, from) || slices.ContainsFunc(f.side, taken) {
		return errBadSide
	}
	for _, m := range f.side {
		x.parties[m].known = true
	}
	x.sides = append(x.sides, side{f.side, x.view.Members[from].ID})
	x.do.hear(from, f)
	return nil
}

func (p party) awaited() bool  { return p.companion && !p.known }
func (p party) stranger() bool { return p.companion && !p.ours }
func (p party) ally() bool     { return p.companion && p.ours }

// provider is that of our side, which has at least one companion: this member.
func (x *exchange) provider() clique.MemberID {
	return x.view.Members[slices.IndexFunc(x.parties, party.ally)].ID
}

// mayCompare reports whether all of our side would answer an offer.
func (x *exchange) mayCompare(greeted map[clique.MemberID]bool) bool {
	return !slices.ContainsFunc(x.ours, func(i int) bool {
		id := x.view.Members[i].ID
		return x.parties[i].companion && id != x.view.Self.ID && !greeted[id]
	})
}

func (x *exchange) decide(mayProvide bool, greeted map[clique.MemberID]bool) {
	switch {
	case x.released:
	case x.delivered || !slices.ContainsFunc(x.parties, party.stranger):
		// Whoever stays with us delivers what we have delivered.
		x.released = true
		x.do.release(x.view.ID)
	case mayProvide && !x.providing && x.provider() == x.view.Self.ID:
		x.providing = true
		x.do.provide(x.view.ID, duty{frame{kind: kindEnd, view: x.view.ID, side: x.ours}, x.mayCompare(greeted)})
	}

	if !x.settled && !slices.ContainsFunc(x.parties, party.awaited) {
		x.settled = true
		var lost []clique.Member
		for i, p := range x.parties {
			if !p.known {
				lost = append(lost, x.view.Members[i])
			}
		}
		slices.SortFunc(x.sides, func(a, b side) int { return cmp.Compare(a.members[0], b.members[0]) })
		x.do.settle(x.view.ID, x.sides, lost)
	}
}
