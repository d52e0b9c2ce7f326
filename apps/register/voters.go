package register

import (
	"crypto/sha256"
	"encoding/binary"
	"fmt"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"
)

const maxName = 128 // bytes, as in Clique

// voters is the fixed list of which a majority decides, sorted.
type voters []string

func newVoters(names []string) (voters, error) {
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

func (v voters) has(name string) bool { return slices.Contains(v, name) }
func (v voters) majority() int        { return len(v)/2 + 1 }
func (v voters) String() string       { return strings.Join(v, ",") }

// digest stands for the list in every message.
func (v voters) digest() uint64 {
	sum := sha256.Sum256(appendVoters(nil, v))
	return binary.BigEndian.Uint64(sum[:])
}
