package hub

import (
	"encoding/binary"
	"testing"

	"github.com/clique-mesh/clique/apps/chat/internal/record"
)

func TestKeysWithTheSameShortTagLookDifferent(t *testing.T) {
	n := newPeople(1 << 20)
	seen, longest := make(map[Name]bool), 0
	for i := range uint32(5000) { // enough for several collisions in 20 bits
		var key record.Key
		binary.BigEndian.PutUint32(key[:], i)
		name := n.name(record.Person{Key: key, Nick: "ann"})
		if seen[name] || n.name(record.Person{Key: key, Nick: "ann"}) != name {
			t.Fatalf("%s is ambiguous", name)
		}
		seen[name], longest = true, max(longest, len(name.Tag))
	}
	if longest != 8 {
		t.Errorf("the longest tag has %d characters", longest)
	}
}
