package hub

import (
	"bytes"
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/clique-mesh/clique/apps/chat/internal/record"
	"github.com/clique-mesh/clique/apps/chat/internal/room"
	"github.com/clique-mesh/clique/apps/chat/internal/text"
)

// lonelyNotices are for somebody who is alone. The first waits a moment, for those who start together.
var lonelyNotices = [...]struct {
	after time.Duration
	text  string
}{
	{time.Second, "Nobody else is here. Latecomers see what you write."},
	{15 * time.Second, "Still nobody. If others are nearby with the same room and password, run `clique doctor`."},
}

func (c *channel) seat(s *seat) {
	c.seats = append(c.seats, s)
	s.push(item{Entry: &Entry{Room: c.name, Kind: Opened, Time: time.Now()}})
	for i, e := range c.transcript.entries {
		if i >= len(c.transcript.entries)-s.backlog || e.Kind == Private {
			s.show(e, true)
		}
	}
	s.tell(Notice, fmt.Sprintf("You are in %s as %s. /help lists the commands.", text.SpellRoom(c.name), s.name()))
	if others := s.others(); len(others) > 0 {
		s.tell(Notice, c.describe(room.Change{What: room.Arrived, People: others}))
	}
	s.moved(room.Arrived)
}

func (s *seat) leave() {
	c := s.in
	isIt := func(o *seat) bool { return o == s }
	s.seats, c.seats = slices.DeleteFunc(s.seats, isIt), slices.DeleteFunc(c.seats, isIt)
	for _, d := range s.saving {
		d.stop()
	}
	s.wake()
	if len(c.seats) == 0 {
		c.close()
	} else if !s.away {
		s.moved(room.Left)
	}
}

// moved tells everybody else, here and elsewhere, that the user came or went.
func (s *seat) moved(what room.What) {
	s.in.moved(s, room.Change{What: what, People: []record.Person{s.person()}})
	s.in.introduce()
}

// present holds everybody who is here or at another member. Somebody with two chats is in it once.
func (c *channel) present() map[record.Person]bool {
	all := make(map[record.Person]bool)
	for _, s := range c.seats {
		if !s.away {
			all[s.person()] = true
		}
	}
	for _, peer := range c.room.Peers() {
		for _, p := range peer.People {
			all[p] = true
		}
	}
	return all
}

// others lists who else is present, by nickname.
func (s *seat) others() []record.Person {
	all := s.in.present()
	delete(all, s.person())
	return slices.SortedFunc(maps.Keys(all), func(a, b record.Person) int {
		return cmp.Or(strings.Compare(strings.ToLower(a.Nick), strings.ToLower(b.Nick)), bytes.Compare(a.Key[:], b.Key[:]), strings.Compare(a.Nick, b.Nick))
	})
}

// moved announces those who came with their first chat, or went with their last. except may be nil.
func (c *channel) moved(except *seat, ch room.Change) {
	came, present := ch.What == room.Arrived || ch.What == room.Returned, c.present()
	ch.People = slices.DeleteFunc(slices.Clone(ch.People), func(p record.Person) bool {
		if c.listed[p] == came || !came && present[p] {
			return true
		}
		if c.listed[p] = true; !came {
			delete(c.listed, p)
		}
		return false
	})
	for _, s := range c.seats {
		heeded := slices.DeleteFunc(slices.Clone(ch.People), func(p record.Person) bool { return s.ignored[p.Key] })
		if s != except && len(heeded) > 0 {
			s.tell(Notice, c.describe(room.Change{What: ch.What, People: heeded}))
		}
	}
	if came {
		c.remember(except, ch.People...)
	}
}

func (c *channel) renamed(except *seat, r room.Renamed) {
	was := record.Person{Key: r.Key, Nick: r.Was}
	if c.listed[r.Person] = true; !c.present()[was] {
		delete(c.listed, was)
	}
	for _, s := range c.seats {
		if s != except && !s.ignored[r.Key] {
			s.tell(Notice, fmt.Sprintf("%s is now %s.", c.people.name(was), c.people.name(r.Person)))
		}
	}
	c.remember(except, r.Person)
}

// remember stores the people who are new, but for the host, so that they can be written to when they are away.
func (c *channel) remember(local *seat, all ...record.Person) {
	if fresh := c.meet(all); len(fresh) > 0 && (local == nil || local.User != c.hub.host) {
		c.save(record.History{People: fresh})
	}
}

func (c *channel) introduce() {
	var badges []record.Badge
	for _, s := range c.seats {
		if !s.away {
			badges = append(badges, s.author.Badge(string(c.self), s.nick))
		}
	}
	c.room.Introduce(badges)
	c.flush()
}

// announce shows a notice to all the users here.
func (c *channel) announce(notice string) { c.announceAbout(record.Key{}, notice) }

// announceAbout leaves out those who ignore key.
func (c *channel) announceAbout(key record.Key, notice string) {
	e := c.hub.newEntry(c.name, Notice, notice)
	e.key = key
	for _, s := range c.seats {
		s.show(e, false)
	}
}

func (c *channel) list(people []record.Person) string {
	names := make([]string, len(people))
	for i, p := range people {
		names[i] = c.people.name(p).String()
	}
	return text.List(names)
}

func (c *channel) describe(ch room.Change) string {
	who := c.list(ch.People)
	switch {
	case ch.What == room.Returned:
		return "Back in touch with " + who + "."
	case ch.What == room.Lost:
		return "Lost touch with " + who + ". You will catch up later."
	case ch.What == room.Left:
		return who + " left."
	case len(ch.People) == 1:
		return who + " is here."
	}
	return who + " are here."
}

// watchLoneliness tells somebody who is alone that they are. It returns when to call it again, or zero.
func (c *channel) watchLoneliness() time.Time {
	present := len(c.room.Peers())
	for _, s := range c.seats {
		if !s.away {
			present++
		}
	}
	if c.looking || present > 1 {
		c.lonely, c.consoled = time.Time{}, 0
		return time.Time{}
	}
	if c.lonely.IsZero() {
		c.lonely = time.Now()
	}
	for _, n := range lonelyNotices[c.consoled:] {
		if due := c.lonely.Add(n.after); time.Now().Before(due) {
			return due
		}
		c.announce(n.text)
		c.consoled++
	}
	return time.Time{}
}
