package wire

import (
	"iter"
	"math/bits"
)

// A Set holds indexes in a view. It is a value: == compares and = copies.
type Set [MaxMembers / 64]uint64

// Everyone returns the indexes of a view of n members.
func Everyone(n int) (s Set) {
	for w := range s {
		s[w] = 1<<min(max(n-w*64, 0), 64) - 1
	}
	return s
}

// Only returns the set of one index.
func Only(i int) (s Set) {
	s.Add(i)
	return s
}

// Add puts i in the set.
func (s *Set) Add(i int) { s[i/64] |= 1 << (i % 64) }

// Remove takes i out of the set.
func (s *Set) Remove(i int) { s[i/64] &^= 1 << (i % 64) }

// Has reports whether i is in the set.
func (s Set) Has(i int) bool { return s[i/64]&(1<<(i%64)) != 0 }

// Empty reports whether the set has no index.
func (s Set) Empty() bool { return s == Set{} }

// Len counts the indexes.
func (s Set) Len() (n int) {
	for _, w := range s {
		n += bits.OnesCount64(w)
	}
	return n
}

// Or returns the union.
func (s Set) Or(t Set) Set { return Set{s[0] | t[0], s[1] | t[1], s[2] | t[2], s[3] | t[3]} }

// And returns the intersection.
func (s Set) And(t Set) Set { return Set{s[0] & t[0], s[1] & t[1], s[2] & t[2], s[3] & t[3]} }

// Minus returns the indexes that are not in t.
func (s Set) Minus(t Set) Set { return Set{s[0] &^ t[0], s[1] &^ t[1], s[2] &^ t[2], s[3] &^ t[3]} }

// First returns the lowest index, or -1.
func (s Set) First() int {
	for i := range s.All() {
		return i
	}
	return -1
}

// All yields the indexes in rising order.
func (s Set) All() iter.Seq[int] {
	return func(yield func(int) bool) {
		for at, w := range s {
			for ; w != 0; w &= w - 1 {
				if !yield(at*64 + bits.TrailingZeros64(w)) {
					return
				}
			}
		}
	}
}

// On the wire a set is a bitmap without its trailing zero bytes.

func (w writer) set(s Set) writer {
	var b [MaxMembers / 8]byte
	n := 0
	for i := range s.All() {
		b[i/8] |= 1 << (i % 8)
		n = i/8 + 1
	}
	return w.bytes(b[:n])
}

func (r *reader) set() (s Set) {
	b := r.bytes()
	if r.require(len(b) <= MaxMembers/8); r.failed {
		return s
	}
	for i, v := range b {
		s[i/8] |= uint64(v) << (i % 8 * 8)
	}
	return s
}
