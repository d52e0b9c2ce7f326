package hub

import (
	"fmt"
	"slices"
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
	for _, e := range c.transcript[max(0, len(c.transcript)-s.backlog):] {
		s.push(item{e, true})
	}
	s.tell(Notice, fmt.Sprintf("You are in %s as %s. /help lists the commands.", c.name, s.name()))
	if others := s.others(); len(others) > 0 {
		s.tell(Notice, c.describe(room.Change{What: room.Arrived, People: others}))
	}
	s.moved(room.Arrived)
}

func (s *seat) leave() {
	c := s.in
	isIt := func(o *seat) bool { return o == s }
	s.seats, c.seats = slices.DeleteFunc(s.seats, isIt), slices.DeleteFunc(c.seats, isIt)
	s.wake()
	if len(c.seats) == 0 {
		c.close()
	} else if !s.away {
		s.moved(room.Left)
	}
}

// moved tells everybody else, here and elsewhere, that the user came or went.
func (s *seat) moved(what room.What) {
	c := s.in
	c.announce(s, c.describe(room.Change{What: what, People: []room.Person{{Key: s.author.Key(), Nick: s.nick}}}))
	c.introduce()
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

// announce shows a notice to all the users here but one, which may be nil.
func (c *channel) announce(except *seat, notice string) {
	e := c.hub.newEntry(c.name, Notice, notice)
	for _, s := range c.seats {
		if s != except {
			s.push(item{Entry: e})
		}
	}
}

func (c *channel) list(people []room.Person) string {
	names := make([]string, len(people))
	for i, p := range people {
		names[i] = c.names.of(p.Key, p.Nick).String()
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

func (c *channel) describeRename(r room.Renamed) string {
	return fmt.Sprintf("%s is now %s.", c.names.of(r.Key, r.Was), c.names.of(r.Key, r.Nick))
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
		c.announce(nil, n.text)
		c.consoled++
	}
	return time.Time{}
}
