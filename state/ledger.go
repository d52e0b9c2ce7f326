package state

import (
	"slices"

	"github.com/clique-mesh/clique"
)

// effects carries out a ledger's decisions. For each exchange, begin comes first
// and settle and release come once each, in either order.
type effects interface {
	// begin asks for a snapshot at the start of the view, and holds the view and
	// all after it back until settle.
	begin(v *clique.View)
	// hear takes a frame from a member of another side, by its index in the frame's view.
	hear(from int, f frame)
	// depart says that nothing more will be heard from such a member.
	depart(v clique.ViewID, member int)
	// settle says what to merge.
	settle(v clique.ViewID, sides []side, lost []clique.Member)
	// provide asks to send our snapshot.
	provide(v clique.ViewID, d duty)
	// release says that nobody can need our snapshot any more.
	release(v clique.ViewID)
}

// A duty is what a provider is told.
type duty struct {
	end        frame
	mayCompare bool
}

// A ledger decides who provides and what is merged, from the stream of events alone.
// It is pure.
//
// Members that step together have read the same frames by the next view, so
// they decide alike, with no acknowledgement, vote or timer. For the same
// reason a further view need not restart an exchange: it only removes members
// from it, and starts another behind it.
type ledger struct {
	do      effects
	open    []*exchange              // oldest first
	greeted map[clique.MemberID]bool // members of the view that have said hello
}

// meets reports whether sides meet in v.
func meets(v *clique.View) bool { return len(v.Joined) > 0 && len(v.Members) > 1 }

func (l *ledger) view(v *clique.View) {
	greeted := map[clique.MemberID]bool{}
	for _, m := range v.Members {
		greeted[m.ID] = l.greeted[m.ID]
	}
	l.greeted = greeted
	for _, x := range l.open {
		x.keep(v.Together)
	}
	if meets(v) {
		l.open = append(l.open, newExchange(v, l.do))
	}
	l.decide()
}

// frame takes any frame. Those of an exchange in which we have no part are normal.
func (l *ledger) frame(from clique.MemberID, f frame) error {
	i := slices.IndexFunc(l.open, func(x *exchange) bool { return x.view.ID == f.view })
	switch {
	case f.kind == kindHello:
		l.greeted[from] = true
	case i >= 0 && f.kind.inExchange():
		defer l.decide()
		return l.open[i].frame(from, f)
	}
	return nil
}

// decide lets only the oldest exchange that is not released provide. A snapshot
// speaks for a whole side, which may include members that still need our side of
// an earlier exchange. Were we to fail between the two, they would go on
// without a state that the others believe them to have.
func (l *ledger) decide() {
	mayProvide := true
	for _, x := range l.open {
		x.decide(mayProvide, l.greeted)
		mayProvide = mayProvide && x.released
	}
	l.open = slices.DeleteFunc(l.open, func(x *exchange) bool { return x.settled && x.released })
}
