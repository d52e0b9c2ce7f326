package wire

import "encoding/binary"

// A Record heads one message in a sender's stream. Packets cut the stream
// anywhere: small messages share a packet, and a large one spans many.
type Record struct {
	Size   int // of the message that follows
	Total  bool
	Stream uint16
	To     uint64 // the addressee's incarnation, or 0 for everybody
}

// MaxRecord is the longest encoding of a Record that a parser accepts.
const MaxRecord = 10 + 2 + 8

const (
	recordTotal = 1 << iota
	recordStream
	recordDirect
	recordFlags = iota
)

// Append encodes the record, without its message.
func (rec Record) Append(b []byte) []byte {
	head := rec.Size << recordFlags
	if rec.Total {
		head |= recordTotal
	}
	if rec.Stream != 0 {
		head |= recordStream
	}
	if rec.To != 0 {
		head |= recordDirect
	}
	w := writer(b).count(head)
	if rec.Stream != 0 {
		w = w.u16(rec.Stream)
	}
	if rec.To != 0 {
		w = w.u64(rec.To)
	}
	return w
}

// ParseRecord decodes a record and returns its length, which is 0 if b is too short or malformed.
// It runs several times for every message, so it does without a reader.
func ParseRecord(b []byte) (rec Record, n int) {
	var head uint64
	if len(b) >= 2 && b[0] >= 0x80 && b[1] < 0x80 { // a message of 16 B to 2 KiB
		head, n = uint64(b[0]&0x7f)|uint64(b[1])<<7, 2
	} else {
		head, n = binary.Uvarint(b)
	}
	if n <= 0 || head>>recordFlags > MaxMessage {
		return Record{}, 0
	}
	rec.Size, rec.Total = int(head>>recordFlags), head&recordTotal != 0
	if head&recordStream != 0 {
		if n += 2; n > len(b) {
			return Record{}, 0
		}
		rec.Stream = binary.BigEndian.Uint16(b[n-2:])
	}
	if head&recordDirect != 0 {
		if n += 8; n > len(b) {
			return Record{}, 0
		}
		rec.To = binary.BigEndian.Uint64(b[n-8:])
	}
	return rec, n
}
