//go:build linux

package main

import (
	"encoding/hex"
	"strings"
	"testing"
)

func message(from int, seq uint64, size int) []byte {
	msg := make([]byte, size)
	newChecker(from, 2, size).fill(msg, seq, 0)
	return msg
}

// The drivers in Java and C make the same bytes.
func TestMessageLayout(t *testing.T) {
	const want = "01000000" + "0200000000000000" + "0000000000000000" + "81b40c5e"
	if got := hex.EncodeToString(message(1, 2, headerSize+4)); got != want {
		t.Errorf("got %s, want %s", got, want)
	}
}

func TestCheckRefuses(t *testing.T) {
	damaged := message(1, 1, 100)
	damaged[99] ^= 1
	for name, tc := range map[string]struct {
		msg   []byte
		lossy bool
		want  string
	}{
		"duplicate":    {message(1, 0, 100), false, "want 1"},
		"lossy damage": {damaged, true, "damaged"},
		"gap":          {message(1, 2, 100), false, "want 1"},
		"damage":       {damaged, false, "damaged"},
		"truncation":   {damaged[:10], false, "10 bytes"},
		"stranger":     {message(2, 0, 100), false, "unknown sender"},
	} {
		c := newChecker(0, 2, 100)
		c.lossy = tc.lossy
		if err := c.check(message(1, 0, 100)); err != nil {
			t.Fatal(err)
		}
		if err := c.check(tc.msg); err == nil || !strings.Contains(err.Error(), tc.want) {
			t.Errorf("%s: got %v, want %q", name, err, tc.want)
		}
		if n := c.counts[1].Load(); n != 1 {
			t.Errorf("%s: counted %d messages, want 1", name, n)
		}
	}
}

func TestRawUDPMayReorder(t *testing.T) {
	c := newChecker(0, 2, 100)
	c.lossy = true
	for _, seq := range []uint64{0, 64, 1} {
		if err := c.check(message(1, seq, 100)); err != nil {
			t.Fatal(err)
		}
	}
	if n := c.counts[1].Load(); n != 3 {
		t.Errorf("counted %d messages, want 3", n)
	}
}

func TestDigestTellsOrdersApart(t *testing.T) {
	digest := func(senders ...int) uint32 {
		c := newChecker(0, 2, 100)
		c.ordered = true
		for _, from := range senders {
			if err := c.check(message(from, c.next[from], 100)); err != nil {
				t.Fatal(err)
			}
		}
		return c.digest.Load()
	}
	if digest(0, 1, 1) == digest(1, 0, 1) {
		t.Error("two orders have one digest")
	}
}

// BenchmarkFillAndCheck is what the harness adds to each message.
func BenchmarkFillAndCheck(b *testing.B) {
	c, msg := newChecker(0, 1, 100), make([]byte, 100)
	for seq := uint64(0); b.Loop(); seq++ {
		c.fill(msg, seq, 0)
		if err := c.check(msg); err != nil {
			b.Fatal(err)
		}
	}
}
