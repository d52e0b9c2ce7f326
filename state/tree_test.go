package state

import (
	"bytes"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/clique-mesh/clique"
)

func noise(size int) []byte {
	b := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{}).Read(b)
	return b
}

func treeOf(data []byte, grain, step int) tree {
	c := cutter{grain: grain}
	for part := range slices.Chunk(data, step) {
		c.write(part)
	}
	return c.finish()
}

// A release that cut differently would share no piece with the others.
func TestGoldenTree(t *testing.T) {
	for _, step := range []int{1 << 20, 4097, 7} {
		tr := treeOf(noise(1<<20), defaultGrain, step)
		got := fmt.Sprintf("%d levels, %d pieces, %.8x", len(tr), tr[0].len(), sha256.Sum256(tr[len(tr)-1]))
		if want := "3 levels, 257 pieces, abc45d2a5b44294e"; got != want {
			t.Errorf("in writes of %d: %s, want %s", step, got, want)
		}
	}
}

func TestRunsHoldTheirSet(t *testing.T) {
	roundTrip := func(set []bool) (got []bool, r runs) {
		got, r = make([]bool, len(set)), runsOf(set)
		r.addTo(got)
		return got, r
	}
	for bits := range 1 << 7 {
		set := make([]bool, 7)
		for i := range set {
			set[i] = bits>>i&1 == 1
		}
		if got, r := roundTrip(set); !slices.Equal(got, set) || (r == nil) != (bits == 0) {
			t.Errorf("%v became %v, by way of %v", set, got, r)
		}
	}
	for first := range 2 {
		ragged := make([]bool, 2*maxRuns)
		for i := first; i < len(ragged); i += 2 {
			ragged[i] = true
		}
		got, r := roundTrip(ragged)
		for i := range ragged {
			if ragged[i] && !got[i] || len(r) > maxRuns {
				t.Fatalf("%d runs, and piece %d is in them: %t", len(r), i, got[i])
			}
		}
	}
}

// Whatever a provider says after its offer, a fetch ends with an error or with as many bytes as were offered.
func FuzzFetch(f *testing.F) {
	data := noise(100)
	tr := treeOf(data, simGrain, len(data))
	if len(tr) != 2 {
		f.Fatalf("the sample has %d levels", len(tr))
	}
	offer := frame{kind: kindOffer, level: 1, size: 100, root: entry(tr[1])}.encode()
	upper := frame{kind: kindRound, level: 1, pieces: runs{0, 1}}.encode()
	lower := frame{kind: kindRound, pieces: runs{0, 1000}}.encode()
	f.Add(offer, []byte(tr[0]), upper, data, lower)
	f.Add(offer, []byte(tr[0]), upper, data[1:], lower)
	f.Add(offer, []byte(tr[0][1:]), lower, data, upper)
	f.Fuzz(func(t *testing.T, offer, first, upper, second, lower []byte) {
		a, b := clique.Member{ID: "a"}, clique.Member{ID: "b"}
		n := newNegotiation(&clique.View{Members: []clique.Member{a, b}, Together: []clique.Member{a}}, newDisk("", smallSpool), simGrain)
		n.own = newSource(bytes.NewReader(data[:50]), n.disk, simGrain)
		chunk := func(data []byte) []byte { return frame{kind: kindChunk, data: data}.encode() }
		for _, b := range [][]byte{offer, chunk(first), upper, chunk(second), lower, frame{kind: kindEnd}.encode()} {
			if f, err := parseFrame(b); err == nil && errors.Is(n.hear(1, f), ErrOverflow) {
				return
			}
		}
		p := &n.peers[1]
		if p.offer == nil || n.fetch(impatient{}, 1) != nil {
			return
		}
		if got, err := io.ReadAll(p.state); err != nil || int64(len(got)) != p.offer.size {
			t.Errorf("read %d bytes of %d: %v", len(got), p.offer.size, err)
		}
	})
}
