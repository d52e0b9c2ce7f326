package hub

import (
	"crypto/ed25519"
	"fmt"
	"slices"

	"github.com/clique-mesh/clique/apps/chat/internal/record"
	"github.com/clique-mesh/clique/apps/chat/internal/room"
	"github.com/clique-mesh/clique/apps/chat/internal/text"
)

// A User is one person at this hub. Its methods are safe from any goroutine.
type User struct {
	hub     *Hub
	key     ed25519.PrivateKey
	backlog int

	// Guarded by hub.mu.
	nick        string
	away        bool
	invited     map[Invited]bool // nil if any room may be entered
	ignored     map[record.Key]bool
	seats       []*seat
	unsaved     int // files that /save has failed on
	feed        []item
	dropped     uint64 // items before feed[0]
	confirmedTo uint64 // the cursor up to which no receipt is owed
	changed     chan struct{}
	revision    uint64
}

// An item is an entry in one user's feed. The entry itself is shared.
type item struct {
	*Entry
	past, missed bool
	opened       *opened // of a private entry
	owed         *seat   // which is to write its receipt
}

func (it item) text() string {
	if it.opened != nil {
		return it.opened.text
	}
	return it.Text
}

// A seat is a user in a room.
type seat struct {
	*User
	in      *channel
	author  *record.Author
	awaited []item // own private lines that have not arrived
	saving  []*download
	unread  int // lines since the user last said something here
}

func (h *Hub) newUser(key ed25519.PrivateKey, nick string, backlog int) *User {
	u := &User{hub: h, key: key, nick: text.Nick(nick), backlog: backlog}
	u.loadIgnored()
	return u
}

func (u *User) public() record.Key { return record.Key(u.key[ed25519.SeedSize:]) }

// wrote reports whether e is the user's own: of this run, of an earlier one, or from another chat on the account.
func (u *User) wrote(e *Entry) bool {
	// Two chats on one account may go by two nicknames, and then talk as two people.
	return e.author == u || e.key == u.public() &&
		(e.Who.Nick == u.nick || e.Kind == Private && e.sealed.Addressee() != e.key)
}

// Read returns the entries from cursor on, which is 0 at first, and the state of the user's rooms.
// The senders of private entries learn that they have arrived.
func (u *User) Read(cursor uint64) Update {
	u.hub.mu.Lock()
	defer u.hub.mu.Unlock()
	if end := u.end(); cursor < end {
		u.confirm(end)
	}
	return u.update(cursor)
}

// Peek is Read for a face that may lose what it has read. Only the entries before cursor count as arrived.
func (u *User) Peek(cursor uint64) Update {
	u.hub.mu.Lock()
	defer u.hub.mu.Unlock()
	if cursor <= u.end() {
		u.confirm(cursor)
	}
	return u.update(cursor)
}

func (u *User) end() uint64 { return u.dropped + uint64(len(u.feed)) }

func (u *User) update(cursor uint64) Update {
	up := Update{Next: u.end(), Rooms: []RoomState{}, Revision: u.revision, Changed: u.watch()}
	if cursor < u.dropped {
		up.Skipped, cursor = u.dropped-cursor, u.dropped
	}
	items := u.feed[min(cursor, up.Next)-u.dropped:]
	up.Entries = make([]Entry, len(items))
	for i, it := range items {
		up.Entries[i] = u.entry(it)
	}
	for _, s := range u.seats {
		up.Rooms = append(up.Rooms, s.state())
	}
	return up
}

func (u *User) entry(it item) Entry {
	e := *it.Entry
	if o := it.opened; o != nil {
		e.To, e.Text, e.Quote = o.to, o.text, o.quote
	}
	if e.Quote != nil && u.ignored[e.Quote.key] {
		e.Quote = &Quote{Ref: e.Quote.Ref, Who: e.Quote.Who, Text: "…"}
	}
	e.Past, e.Missed = it.past, it.missed || e.Missed && !it.past
	e.Mine = e.Spoken() && u.wrote(it.Entry)
	answered := e.Quote != nil && e.Quote.key == u.public()
	e.Mention = e.Spoken() && !e.Mine && (e.Kind == Private || answered || text.Mentions(e.Text, u.nick))
	if e.author != u && (!e.Mine || e.Kind != Private) {
		e.Delivery, e.Lacking = "", ""
	}
	return e
}

// push drops the oldest items when a face has fallen far behind.
func (u *User) push(it item) {
	if most := 3 * u.hub.cfg.Limits.Lines; len(u.feed) >= most {
		u.feed, u.dropped = slices.Delete(u.feed, 0, most/4), u.dropped+uint64(most/4)
	}
	u.feed = append(u.feed, it)
	u.wake()
}

// watch returns a channel that the next wake closes.
func (u *User) watch() <-chan struct{} {
	if u.changed == nil {
		u.changed = make(chan struct{})
	}
	return u.changed
}

func (u *User) wake() {
	if u.changed != nil {
		close(u.changed)
		u.changed = nil
		u.revision++
	}
}

func (u *User) seat(name string) *seat {
	for _, s := range u.seats {
		if s.in.name == name {
			return s
		}
	}
	return nil
}

func (u *User) seated(name string) (*seat, error) {
	if s := u.seat(name); s != nil {
		return s, nil
	}
	return nil, fmt.Errorf("you are not in %s", text.Clean(name))
}

// tellHost shows the host a problem, in the named room if the host is there.
func (h *Hub) tellHost(name, problem string) {
	s := h.host.seat(name)
	if s == nil && len(h.host.seats) > 0 {
		s = h.host.seats[0]
	}
	if s != nil {
		s.tell(Problem, problem)
	}
}

// Tell adds a notice or a problem of the face's own to the user's transcript of a room.
func (u *User) Tell(in string, kind Kind, body string) {
	u.hub.mu.Lock()
	defer u.hub.mu.Unlock()
	if s := u.seat(in); s != nil {
		s.tell(kind, body)
	}
}

// SetAway takes the user off the lists of those present, or puts them back. Their feed goes on.
func (u *User) SetAway(away bool) {
	u.hub.mu.Lock()
	defer u.hub.mu.Unlock()
	if u.away == away {
		return
	}
	u.away = away
	for _, s := range u.seats {
		if away {
			s.moved(room.Left)
		} else {
			s.moved(room.Arrived)
		}
	}
}

// Leave takes the user out of every room.
func (u *User) Leave() {
	u.hub.mu.Lock()
	defer u.hub.mu.Unlock()
	for len(u.seats) > 0 {
		u.seats[0].leave()
	}
}

func (s *seat) person() record.Person { return record.Person{Key: s.author.Key(), Nick: s.nick} }

func (s *seat) name() Name { return s.in.people.name(s.person()) }

func (s *seat) tell(kind Kind, body string) {
	s.push(item{Entry: s.hub.newEntry(s.in.name, kind, body)})
}

func (s *seat) state() RoomState {
	c := s.in
	st := RoomState{
		Name: c.name, Private: s.hub.cfg.Secret != nil, Me: s.name(), Others: []Name{},
		Looking: c.looking, Fetching: c.room.Fetching(),
	}
	if topic := c.room.Topic(); topic != nil {
		st.Topic = text.Clean(topic.Text)
	}
	for _, p := range s.others() {
		st.Others = append(st.Others, c.people.name(p))
	}
	for _, d := range s.saving {
		if d.progress.Name != "" {
			st.Saving = append(st.Saving, d.progress)
		}
	}
	return st
}
