package state

import (
	"encoding/hex"
	"reflect"
	"strings"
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
	{"010400", frame{kind: kindHello}},
	{"010502563200010002", frame{kind: kindIntent, view: "V2", side: []int{1, 2}}},
	{"0106025632020000000000010000" + "ab" + strings.Repeat("00", 32) + "44", frame{kind: kindOffer, view: "V2", level: 2, size: 1 << 16, root: entry{0: 0xab, 33: 68}}},
	{"01070256320100ac02", frame{kind: kindWant, view: "V2", level: 1, pieces: runs{0, 300}}},
	{"0108025632000502", frame{kind: kindRound, view: "V2", pieces: runs{5, 2}}},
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
	for _, text := range []string{"", "01", "0101", "020100", "01010556", "0101ffffffffffffffffff01", "01020000", "01020000010001", "01030001", "01060000", "010700", "01070018", "0108000080"} {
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
