package state

import (
	"crypto/sha256"
	"encoding/binary"
	"iter"
	"math"
)

const (
	// defaultGrain is the mean size of a piece of a snapshot. A piece has at least
	// half of the grain, unless it is the last, and at most four times the grain.
	defaultGrain = 4 << 10

	// A piece of an index has from minFanout to maxFanout entries, and about meanFanout.
	minFanout, meanFanout, maxFanout = 4, 32, 128

	entrySize = sha256.Size + 2
	maxHeight = 24 // enough for maxSnapshot, at the least fanout
)

// An entry names a piece by its SHA-256 and its length.
type entry [entrySize]byte

func (e entry) size() int64 { return int64(binary.BigEndian.Uint16(e[sha256.Size:])) }

// An index is the entries of consecutive pieces.
type index []byte

func (x index) len() int { return len(x) / entrySize }

func (x index) with(piece []byte) index {
	sum := sha256.Sum256(piece)
	return binary.BigEndian.AppendUint16(append(x, sum[:]...), uint16(len(piece)))
}

func (x index) all() iter.Seq2[int, entry] {
	return func(yield func(int, entry) bool) {
		for i := 0; i < x.len() && yield(i, entry(x[i*entrySize:])); i++ {
		}
	}
}

// size is that of all the pieces together.
func (x index) size() (size int64) {
	for _, e := range x.all() {
		size += e.size()
	}
	return size
}

// offsets says where each piece is.
func (x index) offsets() map[entry]int64 {
	offsets, at := make(map[entry]int64, x.len()), int64(0)
	for _, e := range x.all() {
		if _, repeated := offsets[e]; !repeated {
			offsets[e] = at
		}
		at += e.size()
	}
	return offsets
}

// parent cuts an index into pieces in its turn, after entries that their hashes pick.
func (x index) parent() (parent index) {
	first := 0
	for i, e := range x.all() {
		if n := i + 1 - first; n >= minFanout && e[0]%meanFanout == 0 || n == maxFanout || i+1 == x.len() {
			parent, first = parent.with(x[first*entrySize:(i+1)*entrySize]), i+1
		}
	}
	return parent
}

// A tree is a Merkle tree of a snapshot. Level 0 is the snapshot, and tree[k] is
// both the index of level k and the content of level k+1. The last has one entry.
//
// Content decides where a piece ends, at every level, so an insertion changes
// only the pieces around it. Whoever has a piece has all that lies beneath it.
type tree []index

// gear is the table of the rolling hash. Members that cut differently still
// agree on every snapshot, but have no pieces in common.
var gear = func() (table [256]uint64) {
	for i := range table {
		sum := sha256.Sum256([]byte{byte(i)})
		table[i] = binary.BigEndian.Uint64(sum[:])
	}
	return table
}()

// A cutter cuts a snapshot where a Gear hash of the last 64 bytes is small, as in
// the Ddelta and FastCDC of Wen Xia and others.
type cutter struct {
	grain  int
	hash   uint64
	piece  []byte // so far
	leaves index
}

func (c *cutter) write(p []byte) {
	least, most, small := c.grain/2, 4*c.grain, math.MaxUint64/uint64(c.grain/2)
	hash, size, start := c.hash, len(c.piece), 0
	for i, b := range p {
		hash = hash<<1 + gear[b]
		if size++; hash < small && size >= least || size == most {
			c.piece = append(c.piece, p[start:i+1]...)
			c.leaves, c.piece = c.leaves.with(c.piece), c.piece[:0]
			size, start = 0, i+1
		}
	}
	c.hash, c.piece = hash, append(c.piece, p[start:]...)
}

func (c *cutter) finish() tree {
	if len(c.piece) > 0 {
		c.leaves = c.leaves.with(c.piece)
	}
	t := tree{c.leaves}
	for top := c.leaves; top.len() > 1; t = append(t, top) {
		top = top.parent()
	}
	return t
}
