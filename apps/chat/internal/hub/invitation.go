package hub

import (
	"crypto/rand"
	"crypto/sha256"
	"crypto/subtle"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/clique-mesh/clique/apps/chat/internal/text"
)

const (
	tokenSize      = 20 // 100 bits, and a QR code that fits 80 by 24
	maxInvitations = 64
)

// ErrUninvited keeps a visitor out of a room.
var ErrUninvited = errors.New("this link does not open that room; ask the host for one that does")

// An Invitation is what a link to the page stands for. It lasts until it is revoked.
type Invitation struct {
	Token string    `json:"token"`
	Rooms []Invited `json:"rooms"`
}

// Invited is one room of an invitation.
type Invited struct {
	Name        string `json:"name"`
	Fingerprint string `json:"fingerprint"` // so that it opens no namesake with another password
}

func fingerprint(scope string) string {
	sum := sha256.Sum256([]byte("clique chat 1 room " + scope))
	return fmt.Sprintf("%x", sum[:16])
}

// fingerprint names the room and its password, in what is stored.
func (c *channel) fingerprint() string { return fingerprint(c.scope) }

func (i Invitation) set() map[Invited]bool {
	set := make(map[Invited]bool)
	for _, r := range i.Rooms {
		set[r] = true
	}
	return set
}

func (i Invitation) String() string {
	var names []string
	for _, r := range i.Rooms {
		names = append(names, text.SpellRoom(r.Name))
	}
	return text.List(names)
}

// Invitation returns what token stands for, unless it has been revoked, here or by another chat of this account.
func (h *Hub) Invitation(token string) (Invitation, bool) {
	for _, i := range h.invitations.Rows() {
		if subtle.ConstantTimeCompare([]byte(token), []byte(i.Token)) == 1 {
			return i, true
		}
	}
	return Invitation{}, false
}

// Confine keeps the user out of the rooms that i does not open.
func (u *User) Confine(i Invitation) {
	u.hub.mu.Lock()
	defer u.hub.mu.Unlock()
	u.invited = i.set()
}

// ShowPage tells the host the link that opens rooms, which the host is in, now and on /link.
// It is the same link as on earlier runs. The page is at each of bases, the likeliest for a phone first.
func (h *Hub) ShowPage(bases, rooms []string) (link string, err error) {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.bases, h.pageRooms = bases, nil
	for _, name := range rooms {
		s, err := h.host.seated(name)
		if err != nil {
			return "", err
		}
		h.pageRooms = append(h.pageRooms, Invited{name, s.in.fingerprint()})
	}
	return h.host.seats[0].showLink(h.pageRooms)
}

// link is the command.
func (s *seat) link(room string) error {
	rooms := s.hub.pageRooms
	if room != "" {
		other, err := s.seated(s.typedRoom(room))
		if err != nil {
			return err
		}
		rooms = []Invited{{other.in.name, other.in.fingerprint()}}
	}
	_, err := s.showLink(rooms)
	return err
}

func (s *seat) showLink(rooms []Invited) (link string, err error) {
	h := s.hub
	if len(h.bases) == 0 {
		return "", errors.New("there is no page; start the chat with --web 0.0.0.0:8080 to serve phones")
	}
	wanted := Invitation{Rooms: rooms}
	if err := h.invitations.Update(func(all []Invitation) []Invitation {
		if n := slices.IndexFunc(all, func(i Invitation) bool { return maps.Equal(i.set(), wanted.set()) }); n >= 0 {
			wanted = all[n]
		} else if len(all) < maxInvitations {
			wanted.Token = strings.ToLower(rand.Text()[:tokenSize])
			all = append(all, wanted)
		}
		return all
	}); err != nil {
		s.tell(Problem, fmt.Sprintf("The link may change at the next start: %v.", err))
	}
	if wanted.Token == "" {
		return "", fmt.Errorf("there are %d links already; /revoke some, in a chat without --web if need be", maxInvitations)
	}
	for _, base := range h.bases[1:] {
		s.tell(Notice, "On another network: "+base+wanted.Token+"/")
	}
	link = h.bases[0] + wanted.Token + "/"
	s.tell(Notice, fmt.Sprintf("This link opens %s until you /revoke it.", wanted))
	s.tell(Link, link)
	return link, nil
}

// revoke ends the links that open a room, the one with that token, or all. Without any of these it lists them.
func (s *seat) revoke(which string) error {
	h := s.hub
	if which == "" {
		all := h.invitations.Rows()
		s.tell(Notice, fmt.Sprintf("%s in force. /revoke takes one, a room, or all.", text.Count(len(all), "link")))
		for _, i := range all {
			s.tell(Notice, fmt.Sprintf("  %s  opens %s", i.Token, i))
		}
		return nil
	}
	revoked := 0
	err := h.invitations.Update(func(all []Invitation) []Invitation {
		left := slices.DeleteFunc(all, func(i Invitation) bool {
			return which == "all" || strings.Contains(which, i.Token) ||
				slices.ContainsFunc(i.Rooms, func(r Invited) bool { return r.Name == text.Room(which) })
		})
		revoked = len(all) - len(left)
		return left
	})
	for _, c := range h.channels {
		c.flush() // wakes the visitors, whose links are then checked
	}
	switch {
	case err != nil:
		return fmt.Errorf("revoked, but perhaps only until the next start: %w", err)
	case revoked == 0:
		return errors.New("there is no such link; /revoke lists them")
	}
	s.tell(Notice, fmt.Sprintf("Revoked %s. /link makes a new one.", text.Count(revoked, "link")))
	return nil
}
