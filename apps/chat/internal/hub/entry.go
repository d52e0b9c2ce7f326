package hub

import (
	"time"

	"github.com/clique-mesh/clique/apps/chat/internal/record"
)

// A Kind says what an entry is.
type Kind string

// The kinds of entry.
const (
	Say     Kind = "say"
	Action  Kind = "action"
	Topic   Kind = "topic"
	Private Kind = "private" // between the reader and one other
	Notice  Kind = "notice"  // ours: it quotes nobody
	Problem Kind = "problem"
	Link    Kind = "link"   // Text is the address of the web page
	Opened  Kind = "opened" // the user has entered Room; its transcript starts here
)

// A Delivery says who got one of the reader's own lines.
type Delivery string

// The states of delivery. Sending changes once, to one of the next three.
// A private line goes on to Waiting or Unheard, and at last to Arrived.
const (
	Sending   Delivery = "sending"
	Delivered Delivery = "delivered" // to all who were present
	Partial   Delivery = "partial"   // some of them went away before they confirmed it
	Unheard   Delivery = "unheard"   // nobody else was present
	Waiting   Delivery = "waiting"   // the room carries it for its addressee
	Arrived   Delivery = "arrived"   // its addressee has signed for it
)

// Unsigned is the tag of what another program, such as clique pipe, sent into the room.
const Unsigned = "unsigned"

// A Name is a nickname, and a tag that tells its holder from others who use it.
type Name struct {
	Nick string `json:"nick"`
	Tag  string `json:"tag"`
}

func (n Name) String() string { return n.Nick + "#" + n.Tag }

// An Entry is one item of a transcript. All its text is safe to show.
//
// Within a room IDs grow, so one that does not is an earlier entry again, with a later Delivery.
type Entry struct {
	ID       uint64    `json:"id"`
	Room     string    `json:"room"`
	Kind     Kind      `json:"kind"`
	Time     time.Time `json:"-"`
	Who      Name      `json:"who,omitzero"`
	Text     string    `json:"text"`
	Mine     bool      `json:"mine,omitempty"`
	Mention  bool      `json:"mention,omitempty"`
	Missed   bool      `json:"missed,omitempty"` // said out of our hearing, and caught up on
	Past     bool      `json:"past,omitempty"`   // from before the reader entered
	Delivery Delivery  `json:"delivery,omitempty"`
	Lacking  string    `json:"lacking,omitempty"` // who did not confirm a Partial line

	Ref   string `json:"ref,omitempty"` // names the line at every member and for ever; unsigned ones have none
	To    Name   `json:"to,omitzero"`   // of a Private entry
	Quote *Quote `json:"quote,omitempty"`
	File  *File  `json:"file,omitempty"`  // announced by an Action
	Found bool   `json:"found,omitempty"` // a Past entry that /search shows again

	id     record.ID
	key    record.Key   // of its author, or of whom a notice is about
	sealed *record.Line // of a Private entry
	author *User        // if written here, in this run
}

// Spoken reports whether somebody said the entry.
func (e *Entry) Spoken() bool { return e.Who != Name{} }

// Open reports whether the entry's Delivery may yet change.
func (e *Entry) Open() bool {
	return e.Delivery == Sending || e.Kind == Private && e.Delivery != "" && e.Delivery != Arrived
}

// A Quote is the start of the line that an entry replies to.
type Quote struct {
	Ref  string `json:"ref"`
	Who  Name   `json:"who"`
	Text string `json:"text"`

	key record.Key
}

// An Update is what a face needs to bring itself up to date.
type Update struct {
	Entries []Entry     `json:"-"`
	Next    uint64      `json:"next"`    // the cursor for the next Read
	Skipped uint64      `json:"skipped"` // entries that were dropped before this Read
	Rooms   []RoomState `json:"rooms"`

	Revision uint64          `json:"revision"` // grows whenever Changed is closed
	Changed  <-chan struct{} `json:"-"`        // closed when there is more to Read
}

// A RoomState is one of the reader's rooms as it is now.
type RoomState struct {
	Name     string `json:"name"`
	Topic    string `json:"topic"`
	Private  bool   `json:"private"`
	Me       Name   `json:"me"`
	Others   []Name `json:"others"`
	Looking  bool   `json:"looking"`  // for others, just after entering
	Fetching bool   `json:"fetching"` // missed lines

	Saving []Progress `json:"-"` // the files of /save
}
