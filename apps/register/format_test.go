package register

import (
	"testing"
	"time"

	"github.com/clique-mesh/clique"
	"github.com/clique-mesh/clique/apps/internal/voter"
	"github.com/clique-mesh/clique/internal/testbed/golden"
)

var (
	sampleVoters  = voter.List{"v0", "v1", "v2"}
	sampleState   = state{Identity: voter.Identity{Room: "channel", Name: "v1", Voters: sampleVoters}, epoch: 300, voted: 299, value: Value{[]byte("11"), 7}}
	sampleMessage = message{
		kind: update, list: sampleVoters.Digest(), epoch: 300, valueEpoch: 7, arg: 1, age: 2, voters: sampleVoters, data: []byte("11"),
	}
)

func TestGoldenMessage(t *testing.T) {
	codec := golden.Codec[message]{Encode: message.encode, Decode: decode}
	codec.PinMessage(t, sampleMessage, golden.Hex(t, "0101"+"fccf59cb24411b9f"+"ac02070102"+"03027630027631027632"+"023131"))
}

func TestGoldenState(t *testing.T) {
	codec := golden.Codec[state]{Encode: state.encode, Decode: decodeState}
	codec.PinChecksummed(t, sampleState, golden.File(t, "testdata/state.v1"))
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
