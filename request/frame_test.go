package request

import (
	"bytes"
	"context"
	"encoding/hex"
	"reflect"
	"testing"
	"testing/synctest"

	"github.com/clique-mesh/clique"
	"github.com/clique-mesh/clique/cliquetest"
)

// golden is version 1. It must never change.
var golden = map[string]frame{
	"01010000000000000000":     {kindServing, 0, []byte{}},
	"01020000000000000000":     {kindNotServing, 0, []byte{}},
	"01030000000000000002":     {kindMark, 2, []byte{}},
	"010400000000000001076869": {kindRequest, 263, []byte("hi")},
	"01050000000000000001":     {kindCancel, 1, []byte{}},
	"01060000000000000001":     {kindForget, 1, []byte{}},
	"010700000000000000016f6b": {kindReply, 1, []byte("ok")},
	"010800000000000000016e6f": {kindFailure, 1, []byte("no")},
	"01090000000000000001":     {kindBusy, 1, []byte{}},
}

func TestGoldenFrames(t *testing.T) {
	for text, want := range golden {
		b, _ := hex.DecodeString(text)
		if got, ok := parseFrame(b); !ok || !reflect.DeepEqual(got, want) || !bytes.Equal(want.encode(), b) {
			t.Errorf("%s parses as %+v, and %+v encodes as %x", text, got, want, want.encode())
		}
		for _, bad := range [][]byte{b[:headerSize-1], append([]byte{2}, b[1:]...)} {
			if _, ok := parseFrame(bad); ok {
				t.Errorf("accepted %x", bad)
			}
		}
	}
}

// Whatever arrives on the stream, the member goes on answering.
func FuzzDispatcher(f *testing.F) {
	for _, sample := range golden {
		f.Add(sample.encode())
	}
	f.Fuzz(func(t *testing.T, b []byte) {
		synctest.Test(t, func(t *testing.T) {
			g, err := clique.Join(t.Context(), "r", clique.Config{Name: "a", Network: cliquetest.NewNetwork().Host("a")})
			if err != nil {
				t.Fatal(err)
			}
			defer g.Close()
			d, err := Open(g, Config{Handler: func(_ context.Context, _ clique.Member, data []byte) ([]byte, error) { return data, nil }})
			if err != nil {
				t.Fatal(err)
			}
			for _, data := range [][]byte{b, b, frame{kind: kindServing}.encode()} {
				if _, err := g.SendWith(t.Context(), data, clique.Options{Stream: stream}); err != nil {
					t.Fatal(err)
				}
			}
			if got, err := d.Ask(t.Context(), g.Self().ID, []byte("echo")); err != nil || string(got) != "echo" {
				t.Errorf("got %q, %v", got, err)
			}
		})
	})
}
