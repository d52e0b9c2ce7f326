package state

import (
	"encoding/hex"
	"reflect"
	"testing"

	"github.com/clique-mesh/clique"
)

// golden is version 1 as released. It must never change.
var golden = []struct {
	hex   string
	frame frame
}{
	{"01010256326869", frame{kind: kindChunk, view: "V2", data: []byte("hi")}},
	{"01020256320000000300ff", frame{kind: kindEnd, view: "V2", side: []int{0, 3, 255}}},
	{"0103000000000000000107", frame{kind: kindMark, mark: 263}},
}

func TestGoldenFrames(t *testing.T) {
	for _, g := range golden {
		if got := hex.EncodeToString(g.frame.encode()); got != g.hex {
			t.Errorf("%+v encodes as %s, want %s", g.frame, got, g.hex)
		}
		b, _ := hex.DecodeString(g.hex)
		if got, err := parseFrame(b); err != nil || !reflect.DeepEqual(got, g.frame) {
			t.Errorf("%s parses as %+v, %v", g.hex, got, err)
		}
	}
}

func TestMalformedFrames(t *testing.T) {
	for _, text := range []string{"", "01", "0101", "020100", "01010556", "0101ffffffffffffffffff01", "01020000", "01020000010001", "01030001"} {
		b, _ := hex.DecodeString(text)
		if f, err := parseFrame(b); err == nil {
			t.Errorf("%s parses as %+v", text, f)
		}
	}
}

func FuzzFrame(f *testing.F) {
	for _, g := range golden {
		f.Add(g.frame.encode())
	}
	f.Fuzz(func(t *testing.T, b []byte) {
		parsed, err := parseFrame(b)
		if err != nil {
			return
		}
		l, do := meeting()
		*do = tally{}
		for _, from := range []clique.MemberID{"stranger", "a"} {
			if _ = l.frame(from, parsed); *do != (tally{}) {
				t.Fatalf("a frame from %s had the effect %+v", from, do)
			}
		}
		_ = l.frame("b", parsed)
	})
}
