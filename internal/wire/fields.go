package wire

import (
	"encoding/binary"
	"math/bits"
	"time"
	"unicode"
	"unicode/utf8"
)

// Bounds on decoded numbers, so that arithmetic on them cannot overflow.
const (
	maxNumber   = 1 << 62
	MaxDuration = time.Minute
)

// A reader takes fields off the front of b. After one failure all reads yield zero.
type reader struct {
	b      []byte
	failed bool
}

func (r *reader) ok() bool { return !r.failed }

// more reports whether trailing fields follow, which an earlier release would not have sent.
func (r *reader) more() bool { return len(r.b) > 0 }

func (r *reader) require(cond bool) {
	if !cond {
		r.b, r.failed = nil, true
	}
}

var zeros [8]byte

func (r *reader) fixed(n int) []byte {
	if r.require(len(r.b) >= n); r.failed {
		return zeros[:]
	}
	b := r.b[:n]
	r.b = r.b[n:]
	return b
}

func (r *reader) u8() uint8   { return r.fixed(1)[0] }
func (r *reader) u32() uint32 { return binary.BigEndian.Uint32(r.fixed(4)) }
func (r *reader) u64() uint64 { return binary.BigEndian.Uint64(r.fixed(8)) }
func (r *reader) index() int  { return int(r.u8()) }
func (r *reader) flag() bool  { return r.u8()&1 != 0 }

func (r *reader) number() uint64 {
	v, n := binary.Uvarint(r.b)
	if r.require(n > 0 && v < maxNumber); r.failed {
		return 0
	}
	r.b = r.b[n:]
	return v
}

// count reads a number that is at most limit.
func (r *reader) count(limit int) int {
	v := r.number()
	if r.require(v <= uint64(limit)); r.failed {
		return 0
	}
	return int(v)
}

func (r *reader) duration() time.Duration {
	return time.Duration(min(r.number(), uint64(MaxDuration.Microseconds()))) * time.Microsecond
}

func (r *reader) bytes() []byte {
	n := r.count(len(r.b))
	if r.require(n <= len(r.b)); r.failed {
		return nil
	}
	b := r.b[:n:n]
	r.b = r.b[n:]
	return b
}

func (r *reader) name() string {
	s := string(r.bytes())
	r.require(ValidName(s))
	return s
}

func (r *reader) numbers() []uint64 {
	v := make([]uint64, r.count(MaxMembers))
	for i := range v {
		v[i] = r.number()
	}
	return v
}

// ValidName reports whether s may name a member or a room: it is short UTF-8
// with nothing that could move a cursor or reverse a line.
func ValidName(s string) bool {
	for _, c := range s {
		if unicode.IsControl(c) || c > unicode.MaxLatin1 && unicode.In(c, unicode.Bidi_Control, unicode.Zl, unicode.Zp) {
			return false
		}
	}
	return s != "" && len(s) <= MaxName && utf8.ValidString(s)
}

func numberSize(v uint64) int { return (bits.Len64(v|1) + 6) / 7 }

// A writer appends fields. Its methods mirror the reader's.
type writer []byte

func (w writer) u8(v uint8) writer      { return append(w, v) }
func (w writer) u16(v uint16) writer    { return binary.BigEndian.AppendUint16(w, v) }
func (w writer) u32(v uint32) writer    { return binary.BigEndian.AppendUint32(w, v) }
func (w writer) u64(v uint64) writer    { return binary.BigEndian.AppendUint64(w, v) }
func (w writer) index(i int) writer     { return append(w, byte(i)) }
func (w writer) number(v uint64) writer { return binary.AppendUvarint(w, v) }
func (w writer) count(n int) writer     { return w.number(uint64(n)) }
func (w writer) bytes(b []byte) writer  { return append(w.count(len(b)), b...) }
func (w writer) name(s string) writer   { return append(w.count(len(s)), s...) }

func (w writer) flag(v bool) writer {
	if v {
		return append(w, 1)
	}
	return append(w, 0)
}

func (w writer) duration(d time.Duration) writer { return w.number(uint64(d.Microseconds())) }

func (w writer) numbers(v []uint64) writer {
	w = w.count(len(v))
	for _, n := range v {
		w = w.number(n)
	}
	return w
}
