package register

import (
	"encoding/binary"
	"hash/crc32"
	"os"
	"reflect"
	"slices"
	"testing"
)

// The checksum is made right, so that the fields behind it are reached.
func FuzzStateFile(f *testing.F) {
	sample, err := os.ReadFile("testdata/state.v1")
	if err != nil {
		f.Fatal(err)
	}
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
