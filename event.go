package clique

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

// A Message is what one member sent.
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
