package jitterbug

import (
	"bytes"
	"encoding/hex"
	"errors"
	"net/netip"
	"reflect"
	"strings"
	"testing"
)

var sampleNodes = []node{{1, netip.MustParseAddrPort("192.0.2.1:80")}, {2, netip.MustParseAddrPort("[fe80::2]:65535")}}

var golden = map[string]message{
	"01 fffffffb 00000007 7559": {kind: tr1, token: -5, host: 7, port: 30041},
	"11 00000005":               {kind: tr2, token: 5},
	"11 fffffffb":               {kind: tr2, token: -5},
	"21 00000005 fffffffe":      {kind: tp1, token: 5, hash: -2},
	"31":                        {kind: tp2},
	"41":                        {kind: tp3},
	"51 00000002 00000001 c0000201 0050 fffffffe fe800000000000000000000000000002 ffff": {kind: tp4, nodes: sampleNodes},
	"61 6869": {kind: tp5, data: []byte("hi")},
}

func unhex(tb testing.TB, s string) []byte {
	b, err := hex.DecodeString(strings.ReplaceAll(s, " ", ""))
	if err != nil {
		tb.Fatal(err)
	}
	return b
}

func TestGoldenMessages(t *testing.T) {
	for text, want := range golden {
		b := unhex(t, text)
		if got, err := decode(b); err != nil || !reflect.DeepEqual(got, want) || !bytes.Equal(want.encode(), b) {
			t.Errorf("%s: decodes to %+v, %v; encodes to %x", text, got, err, want.encode())
		}
		for n := range b {
			if _, err := decode(b[:n]); err == nil && want.kind != tp5 {
				t.Errorf("%s: accepted its first %d bytes", text, n)
			}
		}
	}
}

// The figure is what Agapov's Java loop gives for these entries.
func TestHash(t *testing.T) {
	if got := hashNodes(sampleNodes); got != -996753587 {
		t.Errorf("got %d", got)
	}
}

func TestBadMessages(t *testing.T) {
	for why, text := range map[string]string{
		"version 2": "32", "unknown kind": "71", "trailing byte": "31 00",
		"TR1 of a holder": "01 00000005 00000007 0001", "negative host": "01 fffffffb fffffff9 0001",
		"token 0": "11 00000000", "token without an opposite": "11 80000000", "TP1 without a token": "21 fffffffb 00000000",
		"huge list": "51 7fffffff", "negative list": "51 ffffffff", "host 0": "51 00000001 00000000 c0000201 0050",
	} {
		if m, err := decode(unhex(t, text)); err == nil {
			t.Errorf("%s: got %+v", why, m)
		}
	}
	if _, err := decode(message{kind: tp5, data: make([]byte, MaxData+1)}.encode()); !errors.Is(err, ErrTooLarge) {
		t.Errorf("too much data: got %v", err)
	}
}

func FuzzDecode(f *testing.F) {
	for text := range golden {
		f.Add(unhex(f, text))
	}
	f.Fuzz(func(t *testing.T, b []byte) {
		if m, err := decode(b); err == nil && !bytes.Equal(m.encode(), b) {
			t.Errorf("%x came back as %x", b, m.encode())
		}
	})
}
