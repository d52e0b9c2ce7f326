package rig

import "math"

// A Topology says which hosts hear each other when there is no fault. As on a
// radio, a frame reaches the sender's neighbours and nobody forwards it.
type Topology int

// The topologies.
const (
	Full  Topology = iota
	Chain          // host i hears i-1 and i+1
	Grid           // rows of ceil(sqrt(n)) hosts; each hears those above, below and beside it
)

// Adjacent reports whether hosts a and b, of n, are neighbours.
func (t Topology) Adjacent(a, b, n int) bool {
	a, b = min(a, b), max(a, b)
	switch t {
	case Chain:
		return b-a == 1
	case Grid:
		width := int(math.Ceil(math.Sqrt(float64(n))))
		return b-a == width || b-a == 1 && b%width != 0
	default:
		return a != b
	}
}
