package pi

import (
	"bytes"
	"strings"
	"testing"

	"github.com/clique-mesh/clique/apps/jitterbug"
)

func TestTurnsSpellPi(t *testing.T) {
	want := map[uint64]string{
		5: "3.14159", 767: "721134999999", Decimals: "5256375678", Decimals + 2: "3.14",
	}
	var data []byte
	for range Decimals + 2 {
		next := Next(data)
		if !bytes.Equal(Merge(data, next), next) || !bytes.Equal(Merge(next, data), next) {
			t.Fatalf("Merge prefers %x to %x", data, next)
		}
		data = next
		if p := Parse(data); !strings.HasSuffix(p.String(), want[p.Turns]) {
			t.Errorf("after %d turns: %s", p.Turns, p)
		}
	}
}

func TestGoldenData(t *testing.T) {
	const golden = "\x01\x00\x00\x00\x00\x00\x00\x00\x02" + "14"
	if got := Next(Next(nil)); string(got) != golden {
		t.Errorf("got %q", got)
	}
	for _, bad := range []string{golden[:8], "\x02" + golden[1:], golden + "\x1b[2J", "\x01\xff" + golden[2:]} {
		if p := Parse([]byte(bad)); p != (Progress{}) {
			t.Errorf("%q: got %+v", bad, p)
		}
	}
}

func TestGoldenJSON(t *testing.T) {
	var out bytes.Buffer
	p := NewPrinter(&out, true, func(err error) { t.Error(err) })
	p.Observe(jitterbug.Status{State: jitterbug.Leader, Token: 7, Nodes: 3, Data: Next(nil), Turn: true})
	p.Close()
	if want := `{"event":"turn","state":"leader","token":7,"nodes":3,"merged":false,"turns":1,"digits":"1"}` + "\n"; out.String() != want {
		t.Errorf("got %s", &out)
	}
}

func FuzzTokenData(f *testing.F) {
	f.Add(Next(Next(nil)))
	f.Fuzz(func(t *testing.T, data []byte) {
		p := Parse(data)
		if strings.Trim(p.Latest, "0123456789") != "" {
			t.Errorf("%x shows as %q", data, p)
		}
		if next := Next(data); p.Turns < 1<<62 && Parse(next).Turns != p.Turns+1 {
			t.Errorf("%x is followed by %x", data, next)
		}
	})
}
