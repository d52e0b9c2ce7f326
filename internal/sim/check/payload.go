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
	b := make([]byte, 0, max(size, MinPayload)+8)
	b = append(strconv.AppendUint(b, n, 10), ' ')
	state := mix(mix(n) + uint64(size))
	for i := range len(from) {
		state = mix(state + uint64(from[i]))
	}
	for len(b) < size {
		state = mix(state)
		b = binary.LittleEndian.AppendUint64(b, state&0x0f0f0f0f0f0f0f0f+0x6161616161616161)
	}
	return b[:size]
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
	return bytes.Equal(data, Payload(from, n, len(data)))
}

// mix is one step of Steele, Lea and Flood's SplitMix64.
func mix(x uint64) uint64 {
	x += 0x9e3779b97f4a7c15
	x = (x ^ x>>30) * 0xbf58476d1ce4e5b9
	x = (x ^ x>>27) * 0x94d049bb133111eb
	return x ^ x>>31
}
