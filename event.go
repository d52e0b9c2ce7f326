package clique

import (
	"fmt"
	"strconv"

	"github.com/clique-mesh/clique/internal/wire"
)

// A MemberID names one member from Join to Close. It is opaque and never reused.
type MemberID string

// A ViewID names one member list, everywhere and for ever. It is opaque.
type ViewID string

// A Member is one participant in a room. Names need not be unique.
type Member struct {
	ID   MemberID
	Name string
}

// An Event is a [*Message] or a [*View]. Ignore kinds that you do not know.
type Event interface{ event() }

// A Message is what one member sent. Small ones that arrive together share up to
// 128 KiB of memory, so clone the Data of one that is to outlive the others by far.
type Message struct {
	From   Member
	View   ViewID // where everybody delivers it
	Data   []byte // the caller's to keep
	Stream uint16 // the sender's tag
	Total  bool   // delivered in total order
	Direct bool   // delivered to this member alone
}

// A View is a change of membership. The first holds only the reader.
type View struct {
	ID       ViewID
	Self     Member
	Members  []Member    // in the same order at every member
	Joined   []Member    // Members minus Together
	Together []Member    // those who come from the reader's previous view, the reader included
	Left     []Departure // the previous Members minus Together
}

// A Departure is a member that did not step into the new view with the reader.
type Departure struct {
	Member
	Reason Reason
}

// A Reason says why a member departed. It may differ between readers.
type Reason string

// The reasons for a departure. Later releases may add more.
const (
	ReasonLeft   Reason = "left"   // it said BYE
	ReasonFailed Reason = "failed" // it crashed, fell behind or is out of reach
)

func (*Message) event() {}
func (*View) event()    {}

func formatID(id uint64) string { return fmt.Sprintf("%016x", id) }

func member(m wire.Member) Member { return Member{MemberID(formatID(m.Incarnation)), m.Name} }

// incarnation returns 0, which is nobody's, for an id that is not one.
func incarnation(id MemberID) uint64 {
	if id == "" {
		return 0
	}
	n, err := strconv.ParseUint(string(id), 16, 64)
	if err != nil {
		return 0
	}
	return n
}

func newView(v *wire.View) *View {
	view := &View{ID: ViewID(formatID(v.ID)), Members: make([]Member, len(v.Members))}
	for i, m := range v.Members {
		view.Members[i] = member(m)
		if v.Together.Has(i) {
			view.Together = append(view.Together, view.Members[i])
		} else {
			view.Joined = append(view.Joined, view.Members[i])
		}
	}
	view.Self = view.Members[v.Self]
	for _, d := range v.Departed {
		reason := ReasonFailed
		if d.Left {
			reason = ReasonLeft
		}
		view.Left = append(view.Left, Departure{member(d.Member), reason})
	}
	return view
}
