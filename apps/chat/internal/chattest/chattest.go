// Package chattest runs hubs on an in-memory network, for the tests of the hub and its faces.
package chattest

import (
	"context"
	"crypto/ed25519"
	"crypto/rand"
	"fmt"
	"io"
	"strings"
	"testing"
	"time"

	"github.com/clique-mesh/clique"
	"github.com/clique-mesh/clique/apps/chat/internal/hub"
	"github.com/clique-mesh/clique/apps/chat/internal/record"
	"github.com/clique-mesh/clique/apps/chat/internal/store"
	"github.com/clique-mesh/clique/cliquetest"
)

// Room is where every host starts.
const Room = "lobby"

// A Host is a hub and its host, in Room.
type Host struct {
	*hub.User
	Hub *hub.Hub
	t   testing.TB
}

// Start runs a hub until the test ends. name is its host on the network, and its nickname unless cfg has one.
func Start(t testing.TB, net *cliquetest.Network, name string, cfg hub.Config) *Host {
	t.Helper()
	cfg.DefaultNick = name
	cfg.Join = func(ctx context.Context, room string, _ io.Writer) (*clique.Group, error) {
		return clique.Join(ctx, room, clique.Config{Name: name, Network: net.Host(name)})
	}
	h := hub.New(cfg)
	t.Cleanup(h.Close)
	_, err := h.Host().Join(t.Context(), Room)
	Check(t, err)
	return &Host{h.Host(), h, t}
}

// Visit seats a visitor in Room, who is the same person whenever the nickname is.
func (h *Host) Visit(nick string) *Host {
	h.t.Helper()
	u, err := h.Hub.Visitor(nick, nick)
	Check(h.t, err)
	_, err = u.Join(h.t.Context(), Room)
	Check(h.t, err)
	return &Host{u, h.Hub, h.t}
}

// Type enters lines in Room.
func (h *Host) Type(lines ...string) {
	h.t.Helper()
	for _, line := range lines {
		_, err := h.Input(h.t.Context(), Room, line)
		Check(h.t, err)
	}
}

// Await returns the first entry that match accepts, waiting for it if need be.
func (h *Host) Await(match func(hub.Entry) bool) hub.Entry {
	h.t.Helper()
	timeout := time.After(time.Minute)
	for up := h.Read(0); ; up = h.Read(up.Next) {
		for _, e := range up.Entries {
			if match(e) {
				return e
			}
		}
		select {
		case <-up.Changed:
		case <-timeout:
			var seen []string
			for _, e := range h.Read(0).Entries {
				seen = append(seen, e.Text)
			}
			h.t.Fatalf("waited in vain, and saw %q", seen[max(0, len(seen)-20):])
		}
	}
}

// See waits for an entry that holds text, and whose fate is known.
func (h *Host) See(text string) hub.Entry {
	h.t.Helper()
	return h.Await(func(e hub.Entry) bool { return strings.Contains(e.Text, text) && e.Delivery != hub.Sending })
}

// Stored returns a store whose history of Room has n lines by twenty people. The last says "line n".
func Stored(t testing.TB, dir string, n int) *store.Store {
	t.Helper()
	s, err := store.Open(dir)
	Check(t, err)
	scope := record.Scope(Room, "")
	file := s.History(Room, scope)
	var authors [20]*record.Author
	for i := range authors {
		_, key, _ := ed25519.GenerateKey(rand.Reader)
		authors[i] = record.NewAuthor(key, scope, [8]byte{})
	}
	lines := make([]*record.Line, n)
	for i := range lines {
		body := fmt.Sprint("Something about as long as what people write: line ", i+1)
		lines[i] = authors[i%len(authors)].Write(time.Now().Add(time.Duration(i-n)*time.Second), 0, record.Say, fmt.Sprint("user", i%len(authors)), body)
	}
	_, err = file.Append(lines)
	Check(t, err)
	return s
}

// Check ends the test on an error.
func Check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
