package wire

import (
	"encoding/binary"
	"iter"
)

// A Vector is an encoded list of members, each with a number.
type Vector []byte

// MaxEntry is the most bytes that one entry of a Vector or of Ranges takes.
const MaxEntry = 18

// Append adds an entry.
func (v Vector) Append(member int, n uint64) Vector { return Vector(writer(v).index(member).number(n)) }

// All yields the entries in order.
func (v Vector) All() iter.Seq2[int, uint64] {
	return func(yield func(int, uint64) bool) {
		for b := v; len(b) > 0; {
			n, size := binary.Uvarint(b[1:])
			if size <= 0 || !yield(int(b[0]), n) {
				return
			}
			b = b[1+size:]
		}
	}
}

// vector reads a Vector whose members all lie in a view of the given size.
func (r *reader) vector(members int) Vector {
	v := r.bytes()
	entries := reader{b: v}
	for len(entries.b) > 0 {
		entries.require(entries.index() < members)
		entries.number()
	}
	r.require(entries.ok())
	return v
}

// Ranges is an encoded set of sequence numbers: rising runs, each as its
// distance from the end of the one before and its length.
type Ranges struct {
	b   []byte
	end uint64
}

// Reset empties the set and keeps its memory.
func (s *Ranges) Reset() { s.b, s.end = s.b[:0], 0 }

// Append adds the run [from, to), which must not start below the end of the last.
func (s *Ranges) Append(from, to uint64) {
	s.b, s.end = writer(s.b).number(from-s.end).number(to-from), to
}

// Size is the encoded length.
func (s Ranges) Size() int { return len(s.b) }

// Within yields the sequence numbers that lie in [lo, hi), in rising order.
func (s Ranges) Within(lo, hi uint64) iter.Seq[uint64] {
	return func(yield func(uint64) bool) {
		r := reader{b: s.b}
		for end := uint64(0); len(r.b) > 0 && end < hi; {
			from := end + r.number()
			end = from + r.number()
			for seq := max(from, lo); seq < min(end, hi); seq++ {
				if !yield(seq) {
					return
				}
			}
		}
	}
}

func (r *reader) ranges() Ranges {
	s := Ranges{b: r.bytes()}
	runs := reader{b: s.b}
	for len(runs.b) > 0 {
		s.end += runs.number() + runs.number()
		runs.require(s.end < maxNumber)
	}
	r.require(runs.ok())
	return s
}
