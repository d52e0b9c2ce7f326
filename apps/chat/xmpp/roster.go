package xmpp

import (
	"maps"
	"slices"

	"github.com/clique-mesh/clique/apps/chat/internal/hub"
)

// A person is somebody in the room, on this gateway or elsewhere.
type person struct {
	hub.Name
	nick         string // in XMPP, where it must be unique
	show, status string // known only of this gateway's occupants
}

// A change is an arrival, a departure or a new nickname. The zero change is none.
type change struct {
	*person
	was  string // the last nickname, or "" on arrival
	left bool
}

// A roster is who the occupants have been told is present. It follows the hub's
// list one change at a time. A tag stands for a person, since each key has its own.
//
// Whoever takes a nickname that another has gets their tag added, and keeps it
// when the other leaves. So nobody's nickname changes through another's doing.
type roster struct {
	people map[string]*person // by tag
	held   map[string]string  // from a folded nickname in XMPP to its holder's tag

	expected map[string]hub.Name // the hub's list, by tag
	wanted   map[string]int      // how many on that list have each folded nickname
}

func nickKey(who hub.Name) string { return fold(resourcepart(who.Nick)) }

// expect takes the hub's list.
func (ro *roster) expect(names []hub.Name) {
	if ro.people == nil {
		ro.people, ro.held = make(map[string]*person), make(map[string]string)
	}
	ro.expected, ro.wanted = make(map[string]hub.Name), make(map[string]int)
	for _, who := range names {
		if _, twice := ro.expected[who.Tag]; !twice {
			ro.expected[who.Tag] = who
			ro.wanted[nickKey(who)]++
		}
	}
}

// update lets one person arrive or take a nickname, if the hub lists them under it.
func (ro *roster) update(tag, nick string) change {
	who, p := ro.expected[tag], ro.people[tag]
	if who.Nick != nick || p != nil && p.Name == who {
		return change{}
	}
	if p == nil {
		p = new(person)
		ro.people[tag] = p
	}
	was := p.nick
	delete(ro.held, fold(was))
	p.Name, p.nick = who, occupantNick(who, ro.collides(who))
	ro.held[fold(p.nick)] = tag
	if p.nick == was {
		return change{}
	}
	return change{person: p, was: was}
}

// settle makes all the changes that remain. Departures come first, to free their nicknames.
func (ro *roster) settle() (changes []change) {
	for _, p := range ro.all() {
		if _, stays := ro.expected[p.Tag]; !stays {
			delete(ro.people, p.Tag)
			delete(ro.held, fold(p.nick))
			changes = append(changes, change{person: p, left: true})
		}
	}
	for _, tag := range slices.Sorted(maps.Keys(ro.expected)) {
		if c := ro.update(tag, ro.expected[tag].Nick); c.person != nil {
			changes = append(changes, c)
		}
	}
	return changes
}

func (ro *roster) collides(who hub.Name) bool {
	key := nickKey(who)
	others := ro.wanted[key]
	if listed, ok := ro.expected[who.Tag]; ok && nickKey(listed) == key {
		others--
	}
	holder, held := ro.held[key]
	return others > 0 || held && holder != who.Tag
}

// author is the nickname that a line comes from. Somebody who has left never passes for one who is present.
func (ro *roster) author(who hub.Name) string {
	if p := ro.people[who.Tag]; p != nil && p.Name == who {
		return p.nick
	}
	return occupantNick(who, ro.collides(who))
}

// find returns the person with a nickname in XMPP, or nil.
func (ro *roster) find(nick string) *person { return ro.people[ro.held[fold(nick)]] }

func (ro *roster) all() []*person {
	people := make([]*person, 0, len(ro.people))
	for _, tag := range slices.Sorted(maps.Keys(ro.people)) {
		people = append(people, ro.people[tag])
	}
	return people
}
