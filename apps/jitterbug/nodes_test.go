package jitterbug

import (
	"net/netip"
	"slices"
	"testing"
)

func entry(host int32, port uint16) node {
	return node{host, netip.AddrPortFrom(netip.IPv4Unspecified(), port)}
}

func TestPenaltiesDoubleUpToTheCap(t *testing.T) {
	l, n := newNodeList(), entry(1, 1)
	skips := func(passed bool) (skipped int) {
		for l.judge(n, passed); !l.allowed(n); {
			skipped++
		}
		return skipped
	}
	for _, want := range []int{1, 3, 7, 15, 31, 63, 127, 255, 511, 1023, 1023} {
		if got := skips(false); got != want {
			t.Fatalf("after a failure it sat out %d passes, want %d", got, want)
		}
	}
	if got := skips(true); got != 511 {
		t.Fatalf("after a success it sat out %d passes", got)
	}
	l.remember(n)
	if got := []int{skips(true), skips(true), skips(true)}; !slices.Equal(got, []int{3, 1, 0}) {
		t.Errorf("once heard, it sat out %v", got)
	}
}

func TestCandidatesGoHostByHost(t *testing.T) {
	l := nodeList{entries: []node{entry(1, 4), entry(2, 4), entry(1, 6), entry(3, 4), entry(3, 6)}}
	if got, want := l.after(2), []node{entry(3, 4), entry(3, 6), entry(1, 4), entry(1, 6)}; !slices.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
}

func TestAHostIsListedOnce(t *testing.T) {
	v4, v6 := node{2, netip.MustParseAddrPort("192.0.2.2:7")}, node{2, netip.MustParseAddrPort("[fe80::2]:7")}
	l := newNodeList()
	check := func(when string, entries, tried []node) {
		t.Helper()
		for _, n := range []node{entry(1, 1), v6, v4} {
			l.remember(n)
		}
		if l.admit(); !slices.Equal(l.entries, entries) || !slices.Equal(l.after(1), tried) {
			t.Errorf("%s: lists %v and tries %v", when, l.entries, l.after(1))
		}
	}
	check("at first", []node{entry(1, 1), v4}, []node{v4, v6})
	check("heard again", []node{entry(1, 1), v4}, []node{v4, v6})
	// A list that we changed would be sent back and forth for ever.
	for _, theirs := range [][]node{{v6, entry(1, 1)}, {v6, entry(1, 1), v4}} {
		l.adopt(theirs)
		check("given another's list", theirs, []node{v6, v4})
	}
}

func TestAdoptedListKeepsOurSide(t *testing.T) {
	l := newNodeList()
	l.entries = []node{entry(1, 1), entry(2, 1)}
	l.adopt([]node{entry(3, 1), entry(1, 1)})
	if l.admit(); !slices.Equal(l.entries, []node{entry(3, 1), entry(1, 1), entry(2, 1)}) {
		t.Errorf("got %v", l.entries)
	}
}

func TestFullListEvictsOnlyTheDead(t *testing.T) {
	l := newNodeList()
	for host := range int32(maxNodes + 5) {
		l.remember(entry(host+1, 1))
	}
	l.admit()
	l.judge(entry(7, 1), false)
	l.remember(entry(5000, 1))
	l.remember(entry(5001, 1))
	l.admit()
	if len(l.entries) != maxNodes || slices.Contains(l.entries, entry(7, 1)) || l.entries[maxNodes-1] != entry(5000, 1) {
		t.Errorf("%d entries, the last %v", len(l.entries), l.entries[len(l.entries)-1])
	}
}
