package gossip

import (
	"math/rand/v2"
	"net/netip"
	"testing"
	"time"
)

var somewhere = netip.MustParseAddrPort("192.0.2.1:7000")

func TestMergeOrderDoesNotMatter(t *testing.T) {
	r := rand.New(rand.NewPCG(1, 1))
	writes := make([]record, 60)
	for i := range writes {
		writes[i] = record{node: r.Uint32N(8), stamp: stamp(r.IntN(10)), removed: r.IntN(2) == 0, addr: somewhere}
	}
	var first set
	for _, w := range writes {
		first.merge(0, w)
	}
	for range 50 {
		var s set
		for _, i := range r.Perm(2 * len(writes)) {
			s.merge(0, writes[i/2])
		}
		for node, e := range first.byNode {
			if s.byNode[node].record != e.record || s.digest != first.digest {
				t.Fatalf("node %d: %+v and %+v", node, s.byNode[node].record, e.record)
			}
		}
	}
}

func TestLaterWriteWinsWhateverTheUptimes(t *testing.T) {
	var old, young set
	old.write(24*time.Hour, 1, somewhere, false)
	young.merge(0, old.byNode[1].record)
	young.write(0, 1, somewhere, true)
	if old.merge(24*time.Hour, young.byNode[1].record); old.live(1) != nil {
		t.Error("the removal lost to the add that it followed")
	}
}

func TestTombstoneExpiresAndStaysGone(t *testing.T) {
	var s set
	s.write(0, 1, somewhere, true)
	tombstone := s.byNode[1].record
	if s.expire(tombstoneLife - time.Second); len(s.entries) != 1 {
		t.Fatal("expired early")
	}
	later := tombstoneLife + time.Second
	if s.expire(later); s.merge(later, tombstone) || len(s.entries) != 0 || s.digest != 0 {
		t.Errorf("left %d entries, digest %x", len(s.entries), s.digest)
	}
}

func TestFullSetGivesUpOnlyTombstones(t *testing.T) {
	var s set
	s.write(0, 0, somewhere, true)
	for node := range uint32(2 * maxEntries) {
		s.write(0, node+1, somewhere, false)
	}
	if len(s.entries) != maxEntries || s.byNode[0] != nil || s.live(1) == nil || s.live(maxEntries) == nil {
		t.Errorf("%d entries", len(s.entries))
	}
}

func TestLocalize(t *testing.T) {
	for _, c := range [][3]string{
		{"127.0.0.1:5", "192.0.2.1:9", "192.0.2.1:5"},
		{"127.0.0.1:5", "[::1]:9", "127.0.0.1:5"},
		{"[fe80::2]:5", "[fe80::1%wlan0]:9", "[fe80::2%wlan0]:5"},
		{"192.0.2.2:5", "192.0.2.1:9", "192.0.2.2:5"},
	} {
		if got := localize(netip.MustParseAddrPort(c[0]), netip.MustParseAddrPort(c[1])); got.String() != c[2] {
			t.Errorf("%s from %s is %s, want %s", c[0], c[1], got, c[2])
		}
	}
}

func FuzzRecord(f *testing.F) {
	f.Add(record{1, 2, true, somewhere}.append(nil))
	f.Add(record{1, 2, false, netip.MustParseAddrPort("[2001:db8::1]:7000")}.append(nil))
	f.Fuzz(func(t *testing.T, b []byte) {
		if r, _, ok := parseRecord(b); ok {
			if again, rest, ok := parseRecord(r.append(nil)); !ok || again != r || len(rest) > 0 {
				t.Errorf("%+v came back as %+v", r, again)
			}
		}
	})
}
