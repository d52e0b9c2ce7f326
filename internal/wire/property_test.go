package wire

import (
	"flag"
	"maps"
	"math"
	"os"
	"reflect"
	"slices"
	"testing"

	"pgregory.net/rapid"
)

func TestMain(m *testing.M) {
	_ = flag.Set("rapid.seed", "1") // a default; the command line is parsed later
	os.Exit(m.Run())
}

var (
	anyIndex  = rapid.IntRange(0, MaxMembers-1)
	anyNumber = rapid.Uint64Range(0, maxNumber-1)
)

func drawSet(t *rapid.T) (s Set, model map[int]bool) {
	model = map[int]bool{}
	for _, i := range rapid.SliceOf(anyIndex).Draw(t, "indexes") {
		s.Add(i)
		model[i] = true
	}
	return s, model
}

func TestSetAgreesWithAMap(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		a, inA := drawSet(t)
		b, inB := drawSet(t)
		n := rapid.IntRange(0, MaxMembers).Draw(t, "n")
		for i := range MaxMembers {
			if a.Or(b).Has(i) != (inA[i] || inB[i]) || a.And(b).Has(i) != (inA[i] && inB[i]) ||
				a.Minus(b).Has(i) != (inA[i] && !inB[i]) || Everyone(n).Has(i) != (i < n) {
				t.Fatalf("wrong about %d", i)
			}
		}
		r := reader{b: writer(nil).set(a)}
		if !slices.Equal(slices.Collect(a.All()), slices.Sorted(maps.Keys(inA))) || a.Len() != len(inA) || r.set() != a {
			t.Fatal("it does not list, count or encode what it holds")
		}
	})
}

func TestRangesYieldWhatWasAppended(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		var ranges Ranges
		var want []uint64
		at := anyNumber.Draw(t, "start") / 2
		lo, hi := at+rapid.Uint64Range(0, 100).Draw(t, "lo"), at+rapid.Uint64Range(0, 400).Draw(t, "hi")
		for range rapid.IntRange(0, 20).Draw(t, "runs") {
			from := at + rapid.Uint64Range(0, 20).Draw(t, "gap")
			at = from + rapid.Uint64Range(1, 20).Draw(t, "length")
			ranges.Append(from, at)
			for seq := max(from, lo); seq < min(at, hi); seq++ {
				want = append(want, seq)
			}
		}
		frames, ok := unpack(pack(1200, RepairRequest{Missing: ranges}))
		if !ok || !slices.Equal(slices.Collect(frames[0].(RepairRequest).Missing.Within(lo, hi)), want) {
			t.Fatalf("want %v", want)
		}
	})
}

func TestDataKeepsItsVectorsAndKnowsItsSize(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		want := rapid.MapOf(anyIndex, anyNumber).Draw(t, "deps")
		d := Data{Origin: anyIndex.Draw(t, "origin"), Seq: anyNumber.Draw(t, "seq"), Payload: rapid.SliceOf(rapid.Byte()).Draw(t, "payload")}
		for _, i := range slices.Sorted(maps.Keys(want)) {
			d.Deps = d.Deps.Append(i, want[i])
		}
		if d.Total = rapid.Bool().Draw(t, "total"); d.Total {
			d.Order = d.Deps
		}
		body := d.Append(nil)
		got, ok := ParseData(body, MaxMembers)
		if !ok || len(body) != d.Size() || !maps.Equal(maps.Collect(got.Deps.All()), want) || !slices.Equal(got.Append(nil), body) {
			t.Fatalf("got %+v", got)
		}
	})
}

func TestRecordRoundTrips(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		want := Record{
			rapid.IntRange(0, MaxMessage).Draw(t, "size"), rapid.Bool().Draw(t, "total"),
			rapid.Uint16().Draw(t, "stream"), rapid.Uint64().Draw(t, "to"),
		}
		b := want.Append(nil)
		if got, n := ParseRecord(b); got != want || n != len(b) {
			t.Fatalf("got %+v", got)
		}
		if _, n := ParseRecord(b[:len(b)-1]); n != 0 {
			t.Fatal("a cut record is accepted")
		}
	})
}

func TestChunksAddUpInAnyOrder(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		want := Report{Ballot: 1, Version: Version1, Accepted: slices.Repeat([]uint64{anyNumber.Draw(t, "n") | 1<<40}, MaxMembers)}
		packets := pack(1100, want)
		for _, packet := range packets {
			if len(packet) > 1100 {
				t.Fatalf("a packet has %d bytes", len(packet))
			}
		}
		got, ok := unpack(rapid.Permutation(packets).Draw(t, "order"))
		if !ok || len(packets) < 2 || !reflect.DeepEqual(got, []putter{want}) {
			t.Fatalf("got %+v from %d packets", got, len(packets))
		}
	})
}

func TestSerialsWrap(t *testing.T) {
	if !Later(3, math.MaxUint32-3) || Later(math.MaxUint32-3, 3) || Later(3, 3) {
		t.Error("serials do not compare across the wrap")
	}
}
