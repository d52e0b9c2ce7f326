// Package voter is what the register and the leader election share: a fixed list
// of voters, and a small state that survives a crash.
package voter

import (
	"crypto/sha256"
	"encoding/binary"
	"fmt"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"
)

// MaxVoters is the longest list.
const MaxVoters = 63

const maxName = 128 // bytes, as in Clique

// A List names the voters of which a majority decides. It is sorted.
type List []string

// NewList checks and sorts the names.
func NewList(names []string) (List, error) {
	if len(names) > MaxVoters {
		return nil, fmt.Errorf("%d voters are more than %d", len(names), MaxVoters)
	}
	v := slices.Sorted(slices.Values(names))
	for i, name := range v {
		if name == "" || len(name) > maxName || !utf8.ValidString(name) || strings.ContainsFunc(name, unicode.IsControl) {
			return nil, fmt.Errorf("a voter's name is 1 to %d bytes of printable text, not %q", maxName, name)
		}
		if i > 0 && name == v[i-1] {
			return nil, fmt.Errorf("the voter %q is listed twice", name)
		}
	}
	return v, nil
}

func (v List) Has(name string) bool { return slices.Contains(v, name) }
func (v List) Majority() int        { return len(v)/2 + 1 }
func (v List) String() string       { return strings.Join(v, ",") }

// Digest stands for the list in every message.
func (v List) Digest() uint64 {
	sum := sha256.Sum256(AppendList(nil, v))
	return binary.BigEndian.Uint64(sum[:])
}
