package hub

import (
	"context"
	"crypto/ed25519"
	"crypto/rand"
	"errors"
	"fmt"
	"slices"
	"strings"

	"golang.org/x/text/unicode/norm"

	"github.com/clique-mesh/clique"
	"github.com/clique-mesh/clique/apps/chat/internal/record"
	"github.com/clique-mesh/clique/apps/chat/internal/room"
	"github.com/clique-mesh/clique/apps/chat/internal/text"
)

// maxFeed is how many entries a face may fall behind before it loses some.
const maxFeed = 3 * record.Keep

// A User is one person at this hub. Its methods are safe from any goroutine.
type User struct {
	hub     *Hub
	key     ed25519.PrivateKey
	backlog int

	// Guarded by hub.mu.
	nick     string
	away     bool
	seats    []*seat
	feed     []item
	dropped  uint64 // items before feed[0]
	changed  chan struct{}
	revision uint64
}

// An item is an entry in one user's feed. The entry itself is shared.
type item struct {
	*Entry
	past bool
}

// A seat is a user in a room.
type seat struct {
	*User
	in     *channel
	author *record.Author
}

func (h *Hub) newUser(key ed25519.PrivateKey, nick string, backlog int) *User {
	return &User{hub: h, key: key, nick: nick, backlog: backlog}
}

// Read returns the entries from cursor on, which is 0 at first, and the state of the user's rooms.
func (u *User) Read(cursor uint64) Update {
	u.hub.mu.Lock()
	defer u.hub.mu.Unlock()
	if u.changed == nil {
		u.changed = make(chan struct{})
	}
	up := Update{Next: u.dropped + uint64(len(u.feed)), Rooms: []RoomState{}, Revision: u.revision, Changed: u.changed}
	if cursor < u.dropped {
		up.Skipped, cursor = u.dropped-cursor, u.dropped
	}
	items := u.feed[min(cursor, up.Next)-u.dropped:]
	up.Entries = make([]Entry, len(items))
	key := record.Key(u.key[ed25519.SeedSize:])
	for i, it := range items {
		e := *it.Entry
		e.Past, e.Missed = it.past, e.Missed && !it.past
		e.Mine = e.author == u || e.key == key && e.Past && e.Who.Nick == u.nick
		e.Mention = e.Spoken() && !e.Mine && text.Mentions(e.Text, u.nick)
		if e.author != u {
			e.Delivery, e.Lacking = "", ""
		}
		up.Entries[i] = e
	}
	for _, s := range u.seats {
		up.Rooms = append(up.Rooms, s.state())
	}
	return up
}

func (u *User) push(it item) {
	if len(u.feed) == maxFeed {
		const n = maxFeed / 4
		u.feed, u.dropped = slices.Delete(u.feed, 0, n), u.dropped+n
	}
	u.feed = append(u.feed, it)
	u.wake()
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

// roomName drops the # that people put before a room out of habit.
func roomName(typed string) string { return norm.NFC.String(strings.TrimPrefix(typed, "#")) }

// Join enters a room, unless the user is in it, and returns its proper name.
func (u *User) Join(ctx context.Context, name string) (string, error) {
	name = roomName(name)
	if name == "" || text.Clean(name) != name {
		return "", fmt.Errorf("%w: %q is not a room's name", clique.ErrConfig, name)
	}
	h := u.hub
	h.entering.Lock()
	defer h.entering.Unlock()
	h.mu.Lock()
	defer h.mu.Unlock()

	c := h.channels[name]
	switch {
	case h.closed:
		return "", ErrQuit
	case u.seat(name) != nil:
		return name, nil
	case c == nil && len(h.channels) == maxRooms:
		return "", fmt.Errorf("%d rooms are open, which is the most; /part one first", maxRooms)
	case c != nil && len(c.seats) == room.MaxPeople:
		return "", errors.New("the room has as many people as this host can serve")
	}
	var problems []string
	if c == nil {
		h.mu.Unlock()
		opened, report, err := h.open(ctx, name)
		h.mu.Lock()
		if err != nil {
			return "", err
		}
		c, problems = opened, report
		c.start()
	}
	s := &seat{User: u, in: c}
	var run [8]byte
	_, _ = rand.Read(run[:]) // never fails
	s.author = record.NewAuthor(u.key, c.scope, run)
	u.seats = append(u.seats, s)
	c.seat(s)
	if u == h.host {
		problems, h.early = append(h.early, problems...), nil
	}
	for _, p := range problems {
		h.tellHost(name, p)
	}
	return name, nil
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

// Settle waits until each of the user's rooms has looked for others and caught up with them.
func (u *User) Settle(ctx context.Context) error {
	for {
		changed := u.Read(^uint64(0)).Changed
		u.hub.mu.Lock()
		busy := slices.ContainsFunc(u.seats, func(s *seat) bool { return s.in.looking || !s.in.room.Settled() })
		u.hub.mu.Unlock()
		if !busy {
			return nil
		}
		select {
		case <-changed:
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

func (s *seat) name() Name { return s.in.names.of(s.author.Key(), s.nick) }

func (s *seat) tell(kind Kind, body string) {
	s.push(item{Entry: s.hub.newEntry(s.in.name, kind, body)})
}

// others lists who else is present, by nickname.
func (s *seat) others() []room.Person {
	people := []room.Person{}
	for _, o := range s.in.seats {
		if o != s && !o.away {
			people = append(people, room.Person{Key: o.author.Key(), Nick: o.nick})
		}
	}
	for _, p := range s.in.room.Peers() {
		people = append(people, p.People...)
	}
	slices.SortStableFunc(people, func(a, b room.Person) int {
		return strings.Compare(strings.ToLower(a.Nick), strings.ToLower(b.Nick))
	})
	return people
}

func (s *seat) state() RoomState {
	c := s.in
	st := RoomState{
		Name: c.name, Private: s.hub.cfg.Password != "", Me: s.name(), Others: []Name{},
		Looking: c.looking, Fetching: c.room.Fetching(),
	}
	if topic := c.room.Topic(); topic != nil {
		st.Topic = text.Clean(topic.Text)
	}
	for _, p := range s.others() {
		st.Others = append(st.Others, c.names.of(p.Key, p.Nick))
	}
	return st
}
