package leader

import (
	"encoding/binary"
	"hash/crc32"
	"reflect"
	"slices"
	"testing"
	"time"

	"github.com/clique-mesh/clique"
	"github.com/clique-mesh/clique/apps/internal/voter"
	"github.com/clique-mesh/clique/internal/testbed/golden"
)

var (
	sampleVoters = voter.List{"v0", "v1", "v2"}
	sampleState  = state{
		Identity: voter.Identity{Room: "scheduler", Name: "v1", Voters: sampleVoters},
		voted:    300, promise: promise{"00000000000000ab", 299, 2625 * time.Millisecond},
	}
	sampleMessage = message{kind: status, list: sampleVoters.Digest(), voted: 300, stance: elected, term: 7, stamp: 1, span: 2}
)

func TestGoldenMessage(t *testing.T) {
	codec := golden.Codec[message]{Encode: message.encode, Decode: decode}
	codec.PinMessage(t, sampleMessage, golden.Hex(t, "0101"+"fccf59cb24411b9f"+"ac0203070102"))
}

func TestGoldenState(t *testing.T) {
	codec := golden.Codec[state]{Encode: state.encode, Decode: decodeState}
	codec.PinChecksummed(t, sampleState, golden.File(t, "testdata/state.v1"))
}

// The checksum is made right, so that the fields behind it are reached.
func FuzzStateFile(f *testing.F) {
	sample := sampleState.encode()
	f.Add(sample[:len(sample)-crc32.Size])
	f.Fuzz(func(t *testing.T, body []byte) {
		s, err := decodeState(binary.BigEndian.AppendUint32(slices.Clip(body), crc32.Checksum(body, crc32.MakeTable(crc32.Castagnoli))))
		if err != nil {
			return
		}
		if again, err := decodeState(s.encode()); err != nil || !reflect.DeepEqual(again, s) {
			t.Errorf("%+v was stored, and read back as %+v, %v", s, again, err)
		}
	})
}

// Whatever a member sends, a voter neither panics nor stores what it could not load.
func FuzzVoter(f *testing.F) {
	for k := range refusal + 2 {
		m := sampleMessage
		m.kind, m.voted = k, maxTerm
		f.Add(m.encode())
	}
	f.Fuzz(func(t *testing.T, b []byte) {
		tr, leader := working(t, 1, 3, 0)
		s := tr.follower(leader)
		s.Call(func(now time.Duration) {
			s.m.Handle(now, &clique.Message{From: clique.Member{ID: clique.MemberID(leader.Name)}, Stream: stream, Data: b})
		})
		leader.Crash()
		tr.w.Run(5 * time.Second)
		if _, err := decodeState(s.disk.Certain(voter.StateFile)); err != nil {
			t.Error(err)
		}
	})
}
