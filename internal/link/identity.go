package link

import (
	"crypto/sha256"
	"encoding/binary"
	"math"
)

// An identity is how other links know this one. It is independent of the wire
// id, which members may share. In a sealed room node, number and salt are the
// nonce, so an identity is replaced before a number could wrap.
type identity struct {
	node, salt uint32
	first      uint32    // both kinds count from here, a random point in the lower half
	next       [2]uint32 // by kind
}

// newIdentity draws the n-th identity of a start.
func newIdentity(secret [32]byte, n uint64) identity {
	sum := sha256.Sum256(binary.BigEndian.AppendUint64(append([]byte("clique identity "), secret[:]...), n))
	first := binary.BigEndian.Uint32(sum[8:])>>1 + 1
	return identity{
		node:  binary.BigEndian.Uint32(sum[:]),
		salt:  binary.BigEndian.Uint32(sum[4:]),
		first: first,
		next:  [2]uint32{first, first},
	}
}

// sent reports whether this identity has used s.
func (id *identity) sent(k kind, s stamp) bool {
	return s.node == id.node && s.seq >= id.first && s.seq < id.next[k]
}

// spent reports whether k has no number left.
func (id *identity) spent(k kind) bool { return id.next[k] == math.MaxUint32 }

// take uses up a number.
func (id *identity) take(k kind) stamp {
	id.next[k]++
	return stamp{id.node, id.next[k] - 1}
}
