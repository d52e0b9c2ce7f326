package register

import (
	"bytes"
	"encoding/hex"
	"os"
	"reflect"
	"testing"
	"time"

	"github.com/clique-mesh/clique"
	"github.com/clique-mesh/clique/apps/internal/voter"
)

var (
	sampleVoters  = voter.List{"v0", "v1", "v2"}
	sampleState   = state{Identity: voter.Identity{Room: "channel", Name: "v1", Voters: sampleVoters}, epoch: 300, voted: 299, value: Value{[]byte("11"), 7}}
	sampleMessage = message{
		kind: update, list: sampleVoters.Digest(), epoch: 300, valueEpoch: 7, arg: 1, age: 2, voters: sampleVoters, data: []byte("11"),
	}
)

func TestGoldenMessage(t *testing.T) {
	b, _ := hex.DecodeString("0101" + "fccf59cb24411b9f" + "ac02070102" + "03027630027631027632" + "023131")
	if got, err := decode(b); err != nil || !reflect.DeepEqual(got, sampleMessage) || !bytes.Equal(sampleMessage.encode(), b) {
		t.Errorf("decodes to %+v, %v; encodes to %x", got, err, sampleMessage.encode())
	}
	for n := range b {
		if _, err := decode(b[:n]); err == nil {
			t.Errorf("accepted the first %d bytes", n)
		}
	}
	if _, err := decode(append([]byte{2}, b[1:]...)); err == nil {
		t.Error("accepted version 2")
	}
}

func TestGoldenState(t *testing.T) {
	b, err := os.ReadFile("testdata/state.v1")
	if err != nil {
		t.Fatal(err)
	}
	if got, err := decodeState(b); err != nil || !reflect.DeepEqual(got, sampleState) || !bytes.Equal(sampleState.encode(), b) {
		t.Errorf("decodes to %+v, %v; encodes to %x", got, err, sampleState.encode())
	}
	for i := range b {
		flipped := bytes.Clone(b)
		flipped[i] ^= 1 << (i % 8)
		for _, damaged := range [][]byte{b[:i], flipped} {
			if _, err := decodeState(damaged); err == nil {
				t.Errorf("accepted %x", damaged)
			}
		}
	}
}

// Whatever a member sends, a voter neither panics nor stores what it could not load.
func FuzzVoter(f *testing.F) {
	for k := range hello + 2 {
		m := sampleMessage
		m.kind = k
		f.Add(m.encode())
	}
	f.Fuzz(func(t *testing.T, b []byte) {
		tr := working(1, 3, Config{})
		n := tr.seats[0]
		n.Call(func(now time.Duration) {
			n.m.Handle(now, &clique.Message{From: clique.Member{ID: "v1", Name: "v1"}, Stream: roomTag, Data: b})
		})
		if _, err := decodeState(n.disk.Certain(voter.StateFile)); err != nil {
			t.Error(err)
		}
	})
}
