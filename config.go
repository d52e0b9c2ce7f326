package clique

import (
	"log/slog"
	"time"

	"github.com/clique-mesh/clique/internal/link"
)

// Limits.
const (
	MaxMessageSize = 16 << 20 // bytes in one message
	MaxMembers     = 256      // members in one view
)

// Config tunes a member. The zero Config works.
type Config struct {
	// Name is shown to the others: up to 128 bytes of printable UTF-8.
	// The default is user@host.
	Name string

	// Password makes the room private.
	Password string
	// Key is 32 random bytes to use in place of Password. It skips the slow derivation.
	Key []byte

	// Interfaces names the interfaces to use. The default is every one that is
	// up and can multicast, or else loopback. One that does not exist yet is
	// waited for, except by Rooms.
	Interfaces []string
	// IPv4 or IPv6 restricts the member to that family. The default is whatever works.
	IPv4, IPv6 bool
	// Port is the UDP port, the same for the whole room. The default is 24287.
	Port int
	// Peers lists members to reach by unicast, each as HOST or HOST:PORT.
	Peers []string
	// Network replaces UDP with a host of package cliquetest.
	Network Network

	// FailAfter is how long the others wait for this member when it is silent. It also stands
	// for members of the first release, which do not announce theirs. The default is 3.5 s.
	FailAfter time.Duration
	// StallAfter is how long this member may hold the group up by not calling
	// Recv before it is excluded. The default is 10 s.
	StallAfter time.Duration

	// Logger gets changes of state. Nil is silent.
	Logger *slog.Logger
}

// A Network carries a member's datagrams. Package cliquetest provides the only one.
type Network interface{ link.Network }
