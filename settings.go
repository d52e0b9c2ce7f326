package clique

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"os/user"
	"slices"
	"strings"
	"time"

	"github.com/clique-mesh/clique/internal/link"
	"github.com/clique-mesh/clique/internal/link/seal"
	"github.com/clique-mesh/clique/internal/link/udp"
	"github.com/clique-mesh/clique/internal/memory"
	"github.com/clique-mesh/clique/internal/stack"
	"github.com/clique-mesh/clique/internal/wire"
)

const (
	keySize     = 32
	minPatience = wire.MinFailAfter
	maxPatience = wire.MaxFailAfter
)

// settings checks a Config and fills in its defaults.
func (c Config) settings(room string) (stack.Config, error) {
	s := stack.Config{
		Room: room, Name: c.Name, Key: slices.Clone(c.Key), Logger: c.logger(),
		Budget: memory.Scale(stack.Budget), Memory: memory.ForMessages(),
		FailAfter: cmp.Or(c.FailAfter, stack.FailAfter), StallAfter: cmp.Or(c.StallAfter, stack.StallAfter),
	}
	if s.Name == "" {
		s.Name = defaultName()
	}
	err := cmp.Or(
		checkName("the room's name", room), checkName("the member's name", s.Name),
		checkPatience("the time after which a silent member fails", s.FailAfter),
		checkPatience("the time after which a reader is excluded", s.StallAfter),
	)
	switch {
	case err != nil:
		return s, err
	case c.Key != nil && c.Password != "":
		return s, fmt.Errorf("%w: give a password or a key, not both", ErrConfig)
	case c.Key != nil && len(c.Key) != keySize:
		return s, fmt.Errorf("%w: the key has %d bytes, not %d", ErrConfig, len(c.Key), keySize)
	case c.Password != "":
		if err := memory.Check("deriving a key from the password", seal.DeriveMemory); err != nil {
			return s, fmt.Errorf("clique: %w", err)
		}
		s.Key = seal.DeriveKey(room, c.Password)
	}
	return s, nil
}

func checkName(what, name string) error {
	switch {
	case name == "":
		return fmt.Errorf("%w: %s is empty", ErrConfig, what)
	case len(name) > wire.MaxName:
		return fmt.Errorf("%w: %s has %d bytes, and the limit is %d", ErrConfig, what, len(name), wire.MaxName)
	case !wire.ValidName(name):
		return fmt.Errorf("%w: %s, %+q, has a control character or is not UTF-8", ErrConfig, what, name)
	}
	return nil
}

func checkPatience(what string, d time.Duration) error {
	if d < minPatience || d > maxPatience {
		return fmt.Errorf("%w: %s is %v, and must be from %v to %v", ErrConfig, what, d, minPatience, maxPatience)
	}
	return nil
}

func defaultName() string {
	name := cmp.Or(os.Getenv("USER"), "user")
	if u, err := user.Current(); err == nil && u.Username != "" {
		name = u.Username
	}
	host, _ := os.Hostname() // a name without one will do
	name += "@" + cmp.Or(host, "localhost")
	if name = strings.ToValidUTF8(name[:min(len(name), wire.MaxName)], ""); !wire.ValidName(name) {
		return "user"
	}
	return name
}

func (c Config) logger() *slog.Logger {
	if c.Logger == nil {
		return slog.New(slog.DiscardHandler)
	}
	return c.Logger
}

// open returns the carrier for a room.
func (c Config) open(ctx context.Context, room string) (link.Carrier, error) {
	if c.Network != nil {
		return c.Network.Open(room)
	}
	carrier, err := udp.Open(ctx, udp.Config{
		Room: room, Interfaces: c.Interfaces, IPv4: c.IPv4, IPv6: c.IPv6, Port: c.Port, Peers: c.Peers, Logger: c.logger(),
		Brief: room == "", // a survey of rooms
	})
	switch {
	case errors.Is(err, udp.ErrConfig):
		return nil, configError{err}
	case err != nil:
		return nil, fmt.Errorf("clique: %w", err)
	}
	return carrier, nil
}

// A configError is an ErrConfig in the words of the package that found it.
type configError struct{ error }

func (e configError) Error() string        { return "clique: " + e.error.Error() }
func (e configError) Is(target error) bool { return target == ErrConfig }
