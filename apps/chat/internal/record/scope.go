package record

import (
	"crypto/sha256"
	"fmt"
	"runtime/debug"

	"golang.org/x/crypto/argon2"
	"golang.org/x/text/unicode/norm"
)

// The cost is that of a room's own key, so that neither a signature nor a file's
// name is a cheaper test of a guess than a datagram. It is part of the format.
const (
	argonPasses = 3
	argonKiB    = 19 << 10
	argonLanes  = 1
)

// Scope tells a room from all others, even those of the same name. Signatures
// and the history are bound to it. With a password it is secret and slow to
// make. As for the room itself, passwords that are equal in form NFKC are one.
func Scope(room, password string) string {
	if password == "" {
		return "open " + room
	}
	return PrivateScope(room, Secret(room, password))
}

// PrivateScope is the Scope of a room with this Secret.
func PrivateScope(room string, secret []byte) string {
	return fmt.Sprintf("private %x %s", secret, room)
}

// Secret is the slow part of a private room's Scope.
func Secret(room, password string) []byte {
	defer debug.FreeOSMemory() // a small router cannot spare this working memory as well as that of the room's key
	salt := sha256.Sum256([]byte("clique chat 1 scope " + room))
	return argon2.IDKey(norm.NFKC.Bytes([]byte(password)), salt[:], argonPasses, argonKiB, argonLanes, 32)
}
