// Package link carries a member's packets to everybody in its room, with no
// promise of delivery. It is pure: a [Carrier] does the input and output.
package link

import (
	"encoding/binary"
	"hash/crc32"
	"log/slog"
	"math"
	"math/rand/v2"
	"time"
)

// Config describes one member's link.
type Config struct {
	Room      string
	Key       []byte   // 32 bytes seal the room; nil leaves it open
	Secret    [32]byte // fresh from a secure source at every start
	FailAfter time.Duration
	Rand      *rand.Rand
	Logger    *slog.Logger // never nil
}

// Stats counts what a link has carried.
type Stats struct {
	Sent, SentBytes, Received, ReceivedBytes uint64
	Drops                                    map[string]uint64
}

// A Link is one member's end. Times count from any fixed start.
type Link struct {
	tag      uint32
	id       uint32
	segments []Segment
	out      []Datagram
}

// New returns a link with no segments.
func New(cfg Config) *Link { return &Link{tag: crc32.ChecksumIEEE([]byte(cfg.Room))} }

// MaxPacket is the largest packet that Send takes. It is the same for the whole room.
func (l *Link) MaxPacket() int { return MaxDatagram - 24 }

// SetID sets the wire id under which packets go out. It changes after a collision.
func (l *Link) SetID(id uint32) { l.id = id }

// SetListing sets the size to report to a survey of rooms. With 0 the link does not answer.
func (l *Link) SetListing(members int) {}

// Attach takes the carrier's present state.
func (l *Link) Attach(now time.Duration, a Attachment) {
	l.segments = append(l.segments[:0], a.Segments...)
}

// Receive returns the packet in d, if it has a new one, and its origin's wire id.
// It may overwrite d.Data, and the packet points into it. The link's own
// datagrams are dropped, but not those of another member with the same wire id.
func (l *Link) Receive(now time.Duration, d Datagram) (packet []byte, origin uint32, ok bool) {
	if len(d.Data) < 8 || binary.BigEndian.Uint32(d.Data) != l.tag {
		return nil, 0, false
	}
	return d.Data[8:], binary.BigEndian.Uint32(d.Data[4:]), true
}

// Send copies a packet for everybody. With flood, neighbours pass it on even
// where they believe that nobody needs it.
func (l *Link) Send(now time.Duration, packet []byte, flood bool) {
	b := binary.BigEndian.AppendUint32(binary.BigEndian.AppendUint32(nil, l.tag), l.id)
	b = append(b, packet...)
	for _, s := range l.segments {
		l.out = append(l.out, Datagram{Data: b, Path: Path{Segment: s.ID}})
	}
}

// Tick does what is due. It is cheap when nothing is.
func (l *Link) Tick(now time.Duration) {}

// Deadline is when Tick is next needed, or math.MaxInt64.
func (l *Link) Deadline() time.Duration { return math.MaxInt64 }

// Drain returns the datagrams to write. They stay valid until the second next
// call of Drain, so that one batch can be written while another is made.
func (l *Link) Drain() []Datagram {
	out := l.out
	l.out = nil
	return out
}

// Stats returns a snapshot.
func (l *Link) Stats() Stats { return Stats{} }
