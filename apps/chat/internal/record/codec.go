package record

import (
	"encoding/binary"
	"errors"
)

// ErrMalformed means that bytes are not what they should be.
var ErrMalformed = errors.New("malformed chat record")

// AppendString appends s with its length.
func AppendString(b []byte, s string) []byte {
	return append(binary.AppendUvarint(b, uint64(len(s))), s...)
}

// A Reader takes values off the front of a buffer. After the first failure it
// yields zeros, so a caller checks Err once, at the end.
type Reader struct {
	rest []byte
	err  error
}

// NewReader reads from b.
func NewReader(b []byte) *Reader { return &Reader{rest: b} }

// More reports whether there is more to read.
func (r *Reader) More() bool { return len(r.rest) > 0 }

// Err is ErrMalformed once a read has failed.
func (r *Reader) Err() error { return r.err }

func (r *Reader) fail() { r.rest, r.err = nil, ErrMalformed }

func (r *Reader) fill(dst []byte) {
	if len(r.rest) < len(dst) {
		r.fail()
		return
	}
	r.rest = r.rest[copy(dst, r.rest):]
}

// Rest reads all that is left.
func (r *Reader) Rest() (rest []byte) {
	rest, r.rest = r.rest, nil
	return rest
}

// Byte reads one byte.
func (r *Reader) Byte() byte {
	var b [1]byte
	r.fill(b[:])
	return b[0]
}

// Number reads a varint no greater than limit.
func (r *Reader) Number(limit uint64) uint64 {
	v, n := binary.Uvarint(r.rest)
	if n <= 0 || v > limit {
		r.fail()
		return 0
	}
	r.rest = r.rest[n:]
	return v
}

// Text reads a string of at most limit bytes.
func (r *Reader) Text(limit int) string {
	n := int(r.Number(uint64(limit)))
	if n > len(r.rest) {
		r.fail()
		return ""
	}
	s := string(r.rest[:n])
	r.rest = r.rest[n:]
	return s
}
