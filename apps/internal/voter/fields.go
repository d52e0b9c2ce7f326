package voter

import (
	"encoding/binary"
	"math"
)

// AppendNumbers appends varints.
func AppendNumbers(b []byte, numbers ...uint64) []byte {
	for _, n := range numbers {
		b = binary.AppendUvarint(b, n)
	}
	return b
}

// AppendBytes appends a length and the data.
func AppendBytes[T string | []byte](b []byte, data T) []byte {
	return append(AppendNumbers(b, uint64(len(data))), data...)
}

// AppendList appends a count and the names.
func AppendList(b []byte, v List) []byte {
	b = AppendNumbers(b, uint64(len(v)))
	for _, name := range v {
		b = AppendBytes(b, name)
	}
	return b
}

// Fields reads what the Append functions wrote, in a message or a state file.
type Fields struct {
	Rest []byte
	Bad  bool // a field was cut short or out of range
}

// UpTo reads a number that must not exceed the limit.
func (f *Fields) UpTo(limit uint64) uint64 {
	v, n := binary.Uvarint(f.Rest)
	if n <= 0 || v > limit {
		f.Bad = true
		return 0
	}
	f.Rest = f.Rest[n:]
	return v
}

// Number leaves room above an epoch or a term, so that counting on from it never wraps.
func (f *Fields) Number() uint64 { return f.UpTo(math.MaxInt64) }

// Bytes returns a part of the input.
func (f *Fields) Bytes(limit uint64) []byte {
	n := int(f.UpTo(limit))
	if n > len(f.Rest) {
		f.Bad, n = true, 0
	}
	b := f.Rest[:n:n]
	f.Rest = f.Rest[n:]
	return b
}

// List reads a list, which is nil if it is empty.
func (f *Fields) List() List {
	var names []string
	for range f.UpTo(MaxVoters) {
		names = append(names, string(f.Bytes(maxName)))
	}
	v, err := NewList(names)
	f.Bad = f.Bad || err != nil
	return v
}
