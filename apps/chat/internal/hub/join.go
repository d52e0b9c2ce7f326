package hub

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"golang.org/x/text/unicode/norm"

	"github.com/clique-mesh/clique"
	"github.com/clique-mesh/clique/apps/chat/internal/record"
	"github.com/clique-mesh/clique/apps/chat/internal/room"
	"github.com/clique-mesh/clique/apps/chat/internal/text"
)

// Join enters the room that somebody means by typed, unless the user is in it, and returns its exact name.
func (u *User) Join(ctx context.Context, typed string) (string, error) {
	name := text.Room(typed)
	// A history under the name with its spaces or quotes must stay within reach of the command that made it.
	literal := norm.NFC.String(strings.TrimPrefix(typed, "#"))
	if h := u.hub; literal == name || u != h.host || !h.hasHistory(literal) {
		return u.Enter(ctx, name)
	}
	_, err := u.Enter(ctx, literal)
	u.Tell(literal, Notice, fmt.Sprintf("You have a history under this very spelling. Others may be in %s: /join %[1]s", text.SpellRoom(name)))
	return literal, err
}

// typedRoom is the exact name for typed, preferring a room that the user is in.
func (u *User) typedRoom(typed string) string {
	if u.seat(typed) != nil {
		return typed
	}
	return text.Room(typed)
}

func (h *Hub) scope(name string) (string, error) {
	if h.cfg.Secret == nil {
		return record.Scope(name, ""), nil
	}
	secret, err := h.cfg.Secret(name)
	return record.PrivateScope(name, secret), err
}

func (h *Hub) hasHistory(name string) bool {
	if h.cfg.Store == nil {
		return false
	}
	scope, err := h.scope(name)
	return err == nil && h.cfg.Store.History(name, scope).Exists()
}

// Enter is Join for a room's exact name.
func (u *User) Enter(ctx context.Context, name string) (string, error) {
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
	case u.invited != nil && !slices.ContainsFunc(slices.Collect(maps.Keys(u.invited)), func(r Invited) bool { return r.Name == name }),
		u.invited != nil && c != nil && !u.invited[Invited{name, c.fingerprint()}]:
		return "", ErrUninvited
	case c == nil && len(h.channels) == maxRooms:
		return "", fmt.Errorf("%d rooms are open, which is the most; /part one first", maxRooms)
	case c != nil && len(c.seats) == room.MaxPeople:
		return "", errors.New("the room has as many people as this host can serve")
	}
	var problems []string
	if c == nil {
		invited := u.invited
		h.mu.Unlock()
		scope, err := h.scope(name)
		switch {
		case err != nil:
		case invited == nil || invited[Invited{name, fingerprint(scope)}]:
			c, problems, err = h.open(ctx, name, scope)
		default:
			err = ErrUninvited
		}
		h.mu.Lock()
		if err != nil {
			return "", err
		}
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
		s.resumeSaves()
	}
	for _, p := range problems {
		h.tellHost(name, p)
	}
	return name, nil
}

// survey tells those who found nobody of the rooms nearby that they may have meant.
func (c *channel) survey() {
	similar := c.hub.cfg.Similar(c.transfers.ctx, c.name)
	c.hub.mu.Lock()
	defer c.hub.mu.Unlock()
	for _, r := range similar[:min(len(similar), 3)] {
		spelled := text.SpellRoom(r.Name)
		c.announce(fmt.Sprintf("Did you mean %s? It has %s nearby: /join %[1]s", spelled, text.Count(r.Members, "member")))
	}
	c.surveying = false
	c.flush()
}
