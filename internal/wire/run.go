package wire

import (
	"bytes"
	"encoding/binary"
)

// A Run is consecutive packets of one origin, which pass the layers above the
// cache as one. Data is the first of them, but with the payloads of all, end to end.
// The others have its flags and no Deps.
type Run struct {
	Data
	Sizes []uint16 // of each packet's payload
}

// Plain reports whether the packet may follow another in a Run.
func (d *Data) Plain() bool { return len(d.Deps) == 0 && len(d.Order) == 0 && !d.Abridged }

// End is the sequence number after the run's last.
func (r *Run) End() uint64 { return r.Seq + uint64(len(r.Sizes)) }

// Cut takes the first n packets off the run.
func (r *Run) Cut(n int) (first Run) {
	size := 0
	for _, s := range r.Sizes[:n] {
		size += int(s)
	}
	first = *r
	first.Payload, first.Sizes = r.Payload[:size], r.Sizes[:n]
	r.Seq, r.Deps, r.Payload, r.Sizes = first.End(), nil, r.Payload[size:], r.Sizes[n:]
	return first
}

// Successors counts the packets that go on where the first of a sender's packets
// ends: each is one plain DATA frame of the same size, with the next serial and
// sequence number. Their bodies start at one offset, and need no parsing of their own.
// This is Jacobson's header prediction.
func Successors(packets [][]byte) (n, body int) {
	if len(packets) < 2 || len(packets[1]) != len(packets[0]) {
		return 0, 0
	}
	first := packets[0]
	h, frames, _ := ParseHeader(first)
	f, rest, _ := NextFrame(frames)
	d, ok := ParseData(f.Body, MaxMembers)
	if !ok || f.Kind != KindData || len(rest) > 0 || !d.Plain() {
		return 0, 0
	}
	var memory [64]byte
	predicted := append(memory[:0], first[:len(first)-len(d.Payload)]...)
	seqSize := numberSize(d.Seq)
	seq := predicted[len(predicted)-1-seqSize:] // only the empty Deps follow it
	for _, packet := range packets[1:] {
		h.Serial, d.Seq = h.Serial+1, d.Seq+1
		if h.put(predicted); len(packet) != len(first) || numberSize(d.Seq) != seqSize {
			break
		}
		if binary.PutUvarint(seq, d.Seq); !bytes.HasPrefix(packet, predicted) {
			break
		}
		n++
	}
	return n, len(first) - len(f.Body)
}
