package seal

import (
	"crypto/sha256"
	"runtime/debug"
	"sync"

	"golang.org/x/crypto/argon2"
	"golang.org/x/text/unicode/norm"
)

// The Argon2id cost is part of the wire format: members with other figures
// would get other keys.
const (
	argonPasses = 3
	argonKiB    = 19 << 10
	argonLanes  = 1
)

// DeriveMemory is how many bytes DeriveKey works in.
const DeriveMemory = argonKiB << 10

// deriving keeps a process that joins many rooms at one derivation's memory.
var deriving sync.Mutex

// DeriveKey returns the key of a room that has this password. Passwords that
// are equal in Unicode form NFKC give the same key. It is slow on purpose, and
// gives its working memory back to the system before it returns.
func DeriveKey(room, password string) []byte {
	deriving.Lock()
	defer deriving.Unlock()
	defer debug.FreeOSMemory()
	salt := sha256.Sum256([]byte("clique 1 password " + room))
	return argon2.IDKey(norm.NFKC.Bytes([]byte(password)), salt[:], argonPasses, argonKiB, argonLanes, KeySize)
}
