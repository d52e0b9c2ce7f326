package check

import (
	"bytes"
	"encoding/binary"
	"strconv"
)

// MinPayload is the size from which a payload carries its own number and enough
// else to show damage, so that [Verify] works.
const MinPayload = 32

// Payload returns the size bytes of message n from a sender: its number in
// decimal, a space, and letters that depend on all three. It is one line of ASCII.
func Payload(from string, n uint64, size int) []byte {
	b := appendNumber(make([]byte, 0, max(size, MinPayload)+8), n)
	for f := newFiller(from, n, size); len(b) < size; {
		b = binary.LittleEndian.AppendUint64(b, f.next())
	}
	return b[:size]
}

func appendNumber(b []byte, n uint64) []byte { return append(strconv.AppendUint(b, n, 10), ' ') }

// A filler generates the letters of a payload, eight at a time.
type filler uint64

func newFiller(from string, n uint64, size int) filler {
	state := mix(mix(n) + uint64(size))
	for i := range len(from) {
		state = mix(state + uint64(from[i]))
	}
	return filler(state)
}

func (f *filler) next() uint64 {
	*f += gamma
	return mix(uint64(*f))&0x0f0f0f0f0f0f0f0f + 0x6161616161616161
}

// Verify returns the number of a [Payload] of at least MinPayload bytes, and
// whether it is intact and comes from that sender.
func Verify(from string, data []byte) (n uint64, ok bool) {
	if len(data) < MinPayload {
		return 0, false
	}
	digits, _, _ := bytes.Cut(data[:MinPayload], []byte{' '})
	n, err := strconv.ParseUint(string(digits), 10, 64)
	return n, err == nil && Matches(from, n, data)
}

// Matches says whether data is the [Payload] of that message, at any size.
func Matches(from string, n uint64, data []byte) bool {
	var buffer [MinPayload]byte
	f, number := newFiller(from, n, len(data)), appendNumber(buffer[:0], n)
	data, ok := bytes.CutPrefix(data, number[:min(len(number), len(data))])
	for ; ok && len(data) >= 8; data = data[8:] {
		ok = binary.LittleEndian.Uint64(data) == f.next()
	}
	return ok && bytes.HasPrefix(binary.LittleEndian.AppendUint64(buffer[:0], f.next()), data)
}

const gamma = 0x9e3779b97f4a7c15

// mix is one step of Steele, Lea and Flood's SplitMix64.
func mix(x uint64) uint64 {
	x += gamma
	x = (x ^ x>>30) * 0xbf58476d1ce4e5b9
	x = (x ^ x>>27) * 0x94d049bb133111eb
	return x ^ x>>31
}
