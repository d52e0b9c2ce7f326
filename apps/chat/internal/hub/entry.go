package hub

import (
	"time"

	"github.com/clique-mesh/clique/apps/chat/internal/record"
	"github.com/clique-mesh/clique/apps/chat/internal/text"
)

// A Kind says what an entry is.
type Kind string

// The kinds of entry.
const (
	Say     Kind = "say"
	Action  Kind = "action"
	Topic   Kind = "topic"
	Notice  Kind = "notice" // ours: it quotes nobody
	Problem Kind = "problem"
	Link    Kind = "link"   // Text is the address of the web page
	Opened  Kind = "opened" // the user has entered Room; its transcript starts here
)

// A Delivery says who got one of the reader's own lines.
type Delivery string

// The states of delivery. Sending changes once, to one of the others.
const (
	Sending   Delivery = "sending"
	Delivered Delivery = "delivered" // to all who were present
	Partial   Delivery = "partial"   // some of them went away before they confirmed it
	Unheard   Delivery = "unheard"   // nobody else was present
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
// Within a room IDs grow, so one that does not is an earlier entry again, with its final Delivery.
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

	key    record.Key
	author *User // if written here, in this run
}

// Spoken reports whether somebody said the entry.
func (e *Entry) Spoken() bool { return e.Who != Name{} }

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
}

// names gives each key in a room a tag of its own. Anybody can search for a key
// whose fingerprint starts like another's, so the later of two gets more of it.
type names struct {
	tags  map[record.Key]string
	taken map[string]bool
}

func (n *names) of(key record.Key, nick string) Name {
	const short, most = 4, 2 * record.Keep
	tag, ok := n.tags[key]
	if !ok {
		tag = key.Fingerprint()
		if len(n.tags) < most {
			size := short
			for size < len(tag) && n.taken[tag[:size]] {
				size = min(size+short, len(tag))
			}
			tag = tag[:size]
			n.tags[key], n.taken[tag] = tag, true
		}
	}
	return Name{text.Nick(nick), tag}
}
