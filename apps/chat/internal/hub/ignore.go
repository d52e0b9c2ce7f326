package hub

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/clique-mesh/clique/apps/chat/internal/record"
	"github.com/clique-mesh/clique/apps/chat/internal/text"
)

const (
	maxIgnored     = 256  // by one user
	maxIgnoredRows = 4096 // by all; the host's are not held back by it
)

// An ignoring says that one user here sees nothing of a key, in any room.
type ignoring struct {
	By   string `json:"by"` // a fingerprint
	Key  []byte `json:"key"`
	Nick string `json:"nick"` // at the time
}

func (i ignoring) key() (key record.Key) {
	copy(key[:], i.Key)
	return key
}

// loadIgnored also returns the user's rows.
func (u *User) loadIgnored() []ignoring {
	me := u.public().Fingerprint()
	rows := slices.DeleteFunc(u.hub.ignorings.Rows(), func(i ignoring) bool { return i.By != me })
	u.ignored = make(map[record.Key]bool)
	for _, i := range rows {
		u.ignored[i.key()] = true
	}
	return rows
}

func (s *seat) updateIgnored(change func([]ignoring) []ignoring) {
	if err := s.hub.ignorings.Update(change); err != nil {
		s.hub.tellHost(s.in.name, fmt.Sprintf("Who is ignored may not be remembered: %v.", err))
	}
	s.loadIgnored()
}

func (s *seat) ignore(who string) error {
	rows := s.loadIgnored()
	if who == "" {
		var names []string
		for _, i := range rows {
			names = append(names, s.ignoredName(i).String())
		}
		if len(names) == 0 {
			names = []string{"nobody"}
		}
		s.tell(Notice, fmt.Sprintf("You ignore %s.", strings.Join(names, ", ")))
		return nil
	}
	key, err := s.find(who)
	switch {
	case err != nil:
		return err
	case key == s.public():
		return errors.New("that is your own key")
	case len(rows) >= maxIgnored, s.User != s.hub.host && len(s.hub.ignorings.Rows()) >= maxIgnoredRows:
		return errors.New("no more people can be ignored; /unignore somebody first")
	}
	name := s.in.people.latest(key)
	if !s.ignored[key] {
		s.updateIgnored(func(all []ignoring) []ignoring {
			return append(all, ignoring{s.public().Fingerprint(), key[:], name.Nick})
		})
	}
	s.tell(Notice, fmt.Sprintf("You ignore %s, under any nickname. /unignore %s undoes it.", name, name))
	return nil
}

func (s *seat) ignoredName(i ignoring) Name {
	return s.in.people.name(record.Person{Key: i.key(), Nick: i.Nick})
}

// unignore takes the nickname of then or of now.
func (s *seat) unignore(who string) error {
	nick, tag, _ := strings.Cut(who, "#")
	var keys []record.Key
	for _, i := range s.loadIgnored() {
		named := foldNick(i.Nick) == foldNick(nick) || slices.Contains(s.known(nick), i.key())
		if named && strings.HasPrefix(i.key().Fingerprint(), strings.ToLower(tag)) {
			keys = append(keys, i.key())
		}
	}
	switch {
	case len(keys) == 0:
		return errors.New("name somebody whom you ignore; /ignore lists them")
	case len(keys) > 1:
		return fmt.Errorf("%s is ambiguous; choose among %s", text.Nick(nick), s.choices(nick, keys))
	}
	s.updateIgnored(func(all []ignoring) []ignoring {
		return slices.DeleteFunc(all, func(i ignoring) bool { return i.By == s.public().Fingerprint() && i.key() == keys[0] })
	})
	s.tell(Notice, fmt.Sprintf("You no longer ignore %s.", s.in.people.name(record.Person{Key: keys[0], Nick: nick})))
	return nil
}
