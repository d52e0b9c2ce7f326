// Package pi is the work that "clique jitterbug" gives its ring: each turn adds
// one decimal of pi. Only the Printer is not pure.
package pi

import (
	"bytes"
	"encoding/binary"
	"math/big"
	"sync"
)

const (
	// Decimals is how far the ring goes before it starts again at the point.
	Decimals = 10000

	version = 1
	window  = 40 // decimals that the token carries
)

// Progress is the token's data.
type Progress struct {
	Turns  uint64
	Latest string // the last decimals found, up to Place
}

// Parse reads a token's data. Anything else counts as no progress.
func Parse(data []byte) Progress {
	if len(data) < 9 || len(data) > 9+window || data[0] != version || data[1] > 0x7f || len(bytes.Trim(data[9:], "0123456789")) > 0 {
		return Progress{}
	}
	return Progress{binary.BigEndian.Uint64(data[1:]), string(data[9:])}
}

func (p Progress) encode() []byte {
	return append(binary.BigEndian.AppendUint64([]byte{version}, p.Turns), p.Latest...)
}

// Place is the number of the last decimal found, from 1.
func (p Progress) Place() int {
	if p.Turns == 0 {
		return 0
	}
	return int((p.Turns-1)%Decimals) + 1
}

func (p Progress) String() string {
	if p.Place() <= window {
		return "3." + p.Latest
	}
	return "…" + p.Latest
}

// Next adds a decimal.
func Next(data []byte) []byte {
	p := Parse(data)
	if p.Turns++; p.Place() == 1 {
		p.Latest = ""
	}
	p.Latest += decimals()[p.Place()-1 : p.Place()]
	p.Latest = p.Latest[max(len(p.Latest)-window, 0):]
	return p.encode()
}

// Merge keeps whichever has come further.
func Merge(ours, theirs []byte) []byte {
	if Parse(theirs).Turns > Parse(ours).Turns {
		return theirs
	}
	return ours
}

// decimals uses Machin's formula, pi = 16 atan(1/5) - 4 atan(1/239), in fixed point.
var decimals = sync.OnceValue(func() string {
	const guard = 10 // digits that take the rounding errors
	one := new(big.Int).Exp(big.NewInt(10), big.NewInt(Decimals+guard), nil)
	sum := atan(16, 5, one)
	return sum.Sub(sum, atan(4, 239, one)).String()[1 : 1+Decimals]
})

// atan returns factor × atan(1/x) × one.
func atan(factor, x int64, one *big.Int) *big.Int {
	sum, term := new(big.Int), new(big.Int)
	power := new(big.Int).Mul(one, big.NewInt(factor))
	power.Quo(power, big.NewInt(x))
	for n := int64(1); power.Sign() != 0; n += 2 {
		sum.Add(sum, term.Quo(power, big.NewInt(n)))
		power.Quo(power, big.NewInt(-x*x))
	}
	return sum
}
