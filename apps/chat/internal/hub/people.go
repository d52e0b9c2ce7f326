package hub

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/clique-mesh/clique/apps/chat/internal/record"
	"github.com/clique-mesh/clique/apps/chat/internal/text"
)

const tagStep = 4

// people are all who are known in a room, present or not.
type people struct {
	most   int
	tags   map[record.Key]string
	taken  map[string]bool
	nicks  map[record.Key]string   // the last that each key used
	byNick map[string][]record.Key // all who have ever used a nickname, by its fold
	pairs  int                     // in byNick
}

func newPeople(most int) people {
	return people{
		most: most, tags: make(map[record.Key]string), taken: make(map[string]bool),
		nicks: make(map[record.Key]string), byNick: make(map[string][]record.Key),
	}
}

// name gives each key a tag of its own. Anybody can search for a key whose
// fingerprint starts like another's, so the later of two gets more of it.
func (ps *people) name(p record.Person) Name {
	tag, ok := ps.tags[p.Key]
	if !ok {
		tag = p.Key.Fingerprint()
		if len(ps.tags) < ps.most {
			size := tagStep
			for size < len(tag) && ps.taken[tag[:size]] {
				size = min(size+tagStep, len(tag))
			}
			tag = tag[:size]
			ps.tags[p.Key], ps.taken[tag] = tag, true
		}
	}
	return Name{text.Nick(p.Nick), tag}
}

func (ps *people) latest(key record.Key) Name {
	return ps.name(record.Person{Key: key, Nick: ps.nicks[key]})
}

// foldNick is the same for nicknames that pass for each other. A leading @ does not count, since people type one out of habit.
func foldNick(nick string) string {
	return strings.TrimLeft(text.Fold(text.Visible(text.Nick(nick))), "@")
}

// learn reports whether the key is new under this nickname.
func (ps *people) learn(p record.Person) bool {
	last, known := ps.nicks[p.Key]
	if known && last == p.Nick || !known && ps.pairs >= ps.most {
		return false
	}
	ps.nicks[p.Key] = p.Nick
	nick := foldNick(p.Nick)
	if ps.pairs >= ps.most || slices.Contains(ps.byNick[nick], p.Key) {
		return false
	}
	ps.byNick[nick] = append(ps.byNick[nick], p.Key)
	ps.pairs++
	return true
}

// meet learns of people and returns the new ones. It points out a nickname that was known before under another key.
func (c *channel) meet(all []record.Person) (fresh []record.Person) {
	together, told := make(map[record.Key]bool), make(map[record.Key]bool)
	for _, p := range all {
		if !c.people.learn(p) {
			continue
		}
		fresh, together[p.Key] = append(fresh, p), true
		if first := c.people.byNick[foldNick(p.Nick)][0]; !together[first] && !told[first] {
			told[first] = true // a history may hold hundreds of runs of one script
			known := c.people.name(record.Person{Key: first, Nick: p.Nick})
			c.announceAbout(p.Key, fmt.Sprintf("Take care: %s has another key than %s, and may be somebody else.", c.people.name(p), known))
		}
	}
	return fresh
}

// find returns the one key that goes by NICK or NICK#TAG. Those who are away
// count too, so that nobody gets another's messages by taking their nickname.
func (s *seat) find(typed string) (record.Key, error) {
	nick, tag, _ := strings.Cut(strings.TrimRight(typed, ":,"), "#")
	nick = cmp.Or(strings.TrimPrefix(nick, "@"), nick)
	keys := slices.DeleteFunc(s.known(nick), func(k record.Key) bool { return !strings.HasPrefix(k.Fingerprint(), strings.ToLower(tag)) })
	switch len(keys) {
	case 0:
		return record.Key{}, fmt.Errorf("nobody else in %s is known as %s", s.in.name, text.Excerpt(typed, 60))
	case 1:
		if ps := &s.in.people; tag == "" && ps.pairs >= ps.most && !slices.Contains(ps.byNick[foldNick(nick)], keys[0]) {
			return record.Key{}, fmt.Errorf("the room has had too many nicknames to tell who else has used that one; add the tag, as in %s", s.choices(nick, keys))
		}
		return keys[0], nil
	}
	return record.Key{}, fmt.Errorf("%s is ambiguous; choose among %s", text.Nick(nick), s.choices(nick, keys))
}

// known lists the others who have used nick, those present first.
func (s *seat) known(nick string) (keys []record.Key) {
	fold := foldNick(nick)
	for _, p := range s.others() {
		if foldNick(p.Nick) == fold && !slices.Contains(keys, p.Key) {
			keys = append(keys, p.Key)
		}
	}
	present := keys
	for _, key := range s.in.people.byNick[fold] {
		if key != s.author.Key() && !slices.Contains(present, key) {
			keys = append(keys, key)
		}
	}
	return keys
}

// choices names each key with enough of its fingerprint to tell it from the rest.
func (s *seat) choices(nick string, keys []record.Key) string {
	prints := make([]string, len(keys))
	for i, key := range keys {
		prints[i] = key.Fingerprint()
	}
	names, others := make([]string, len(keys)), s.others()
	for i, own := range prints[:min(len(keys), maxListed)] {
		size := tagStep
		for size < len(own) && slices.ContainsFunc(prints, func(p string) bool { return p != own && p[:size] == own[:size] }) {
			size = min(size+tagStep, len(own))
		}
		where := "away"
		if slices.ContainsFunc(others, func(p record.Person) bool { return p.Key == keys[i] }) {
			where = "here"
		}
		names[i] = fmt.Sprintf("%s (%s)", Name{text.Nick(nick), own[:size]}, where)
	}
	return text.List(names)
}
