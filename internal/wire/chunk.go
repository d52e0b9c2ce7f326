package wire

import (
	"crypto/sha256"
	"encoding/binary"
	"slices"
)

const (
	// MaxControl is the size of the largest frame that chunks can carry.
	MaxControl = 64 * chunkSize

	chunkSize  = 1024
	maxChunked = 16 // frames that are being put together at once
)

// Digest is the first 64 bits of SHA-256.
func Digest(b []byte) uint64 {
	sum := sha256.Sum256(b)
	return binary.BigEndian.Uint64(sum[:])
}

func (p *Packer) putChunks(f Frame) {
	digest := Digest(f.Body)
	var body writer // not the scratch space, which may hold f
	for i := 0; i*chunkSize < len(f.Body); i++ {
		piece := f.Body[i*chunkSize : min((i+1)*chunkSize, len(f.Body))]
		body = body[:0].u64(digest).u8(uint8(f.Kind)).count(len(f.Body)).index(i).bytes(piece)
		p.Put(Frame{KindChunk, body})
	}
}

// Chunks puts together the control frames that do not fit in a packet. Frames
// are told apart by digest, so pieces add up across repeats and senders.
type Chunks struct {
	partial []chunked // oldest first
}

type chunked struct {
	digest  uint64
	body    []byte
	missing uint64 // one bit for each piece
}

// Add takes the body of a CHUNK. The frame has a Body once it is whole.
func (c *Chunks) Add(body []byte) (f Frame, ok bool) {
	r := reader{b: body}
	digest, kind, size, i, piece := r.u64(), Kind(r.u8()), r.count(MaxControl), r.index(), r.bytes()
	if !r.ok() || kind == KindChunk || len(piece) == 0 || len(piece) != min(chunkSize, size-i*chunkSize) {
		return Frame{}, false
	}
	at := slices.IndexFunc(c.partial, func(p chunked) bool { return p.digest == digest && len(p.body) == size })
	if at < 0 {
		if len(c.partial) == maxChunked {
			c.partial = slices.Delete(c.partial, 0, 1)
		}
		at = len(c.partial)
		c.partial = append(c.partial, chunked{digest, make([]byte, size), 1<<((size+chunkSize-1)/chunkSize) - 1})
	}
	p := &c.partial[at]
	copy(p.body[i*chunkSize:], piece)
	if p.missing &^= 1 << i; p.missing != 0 {
		return Frame{}, true
	}
	f = Frame{kind, p.body}
	c.partial = slices.Delete(c.partial, at, at+1)
	return f, Digest(f.Body) == digest
}
