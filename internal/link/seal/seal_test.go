package seal

import (
	"bytes"
	"encoding/hex"
	"testing"
)

func TestDeriveKey(t *testing.T) {
	key := DeriveKey("lobby", "caf\u00e9 fi")
	if got, want := hex.EncodeToString(key), "f459c905b9be8661fdec3359dd03bf03f4d91f5afbf7617a637fd0cb34c4e2c3"; got != want {
		t.Errorf("key %s, want %s", got, want)
	}
	if !bytes.Equal(key, DeriveKey("lobby", "cafe\u0301 \ufb01")) {
		t.Error("normalization changes the key")
	}
	if bytes.Equal(key, DeriveKey("hall", "caf\u00e9 fi")) {
		t.Error("the room does not change the key")
	}
}

func TestOnlyTheSameRoomAndLaneOpen(t *testing.T) {
	box := func(room string) *Box {
		b, err := New(room, make([]byte, KeySize))
		if err != nil {
			t.Fatal(err)
		}
		return b
	}
	sealed := box("lobby").Seal(1, []byte("header and nonce|text"), 17)
	for _, room := range []string{"lobby", "hall"} {
		for lane := range Lanes {
			body, ok := box(room).Open(lane, bytes.Clone(sealed), 17)
			if want := room == "lobby" && lane == 1; ok != want || ok && string(body) != "text" {
				t.Errorf("%s, lane %d: %q, %v", room, lane, body, ok)
			}
		}
	}
}

func TestKeyOfAnotherSizeIsRefused(t *testing.T) {
	for _, size := range []int{0, 16, 33} {
		if _, err := New("lobby", make([]byte, size)); err == nil {
			t.Errorf("accepted %d bytes", size)
		}
	}
}

func BenchmarkDeriveKey(b *testing.B) {
	for b.Loop() {
		DeriveKey("lobby", "password")
	}
}
