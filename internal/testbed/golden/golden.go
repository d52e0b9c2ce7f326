// Package golden holds an encoder and its decoder to samples that must never change.
package golden

import (
	"bytes"
	"encoding/hex"
	"fmt"
	"os"
	"reflect"
	"strings"
	"testing"
)

// A Codec is the two directions of one format.
type Codec[T any] struct {
	Encode func(T) []byte
	Decode func([]byte) (T, error)
}

// Pin checks that a sample and its bytes turn into each other.
func (c Codec[T]) Pin(t *testing.T, sample T, b []byte) {
	t.Helper()
	if got, err := c.Decode(b); err != nil || !reflect.DeepEqual(got, sample) {
		t.Errorf("%x decodes to %+v, %v; want %+v", b, got, err, sample)
	}
	if got := c.Encode(sample); !bytes.Equal(got, b) {
		t.Errorf("%+v encodes to %x, want %x", sample, got, b)
	}
}

// PinLines pins each sample to its line of a file in hex. With update, it writes that file first.
func (c Codec[T]) PinLines(t *testing.T, samples []T, path string, update bool) {
	t.Helper()
	if update {
		var text []byte
		for _, sample := range samples {
			text = fmt.Appendf(text, "%x\n", c.Encode(sample))
		}
		must(t, os.WriteFile(path, text, 0o644))
	}
	lines := strings.Fields(string(File(t, path)))
	if len(lines) != len(samples) {
		t.Fatalf("%s has %d lines for %d samples", path, len(lines), len(samples))
	}
	for i, sample := range samples {
		c.Pin(t, sample, Hex(t, lines[i]))
	}
}

// PinMessage is Pin for a format that starts with version 1. No prefix may pass, and no version 2.
func (c Codec[T]) PinMessage(t *testing.T, sample T, b []byte) {
	t.Helper()
	c.Pin(t, sample, b)
	for n := range b {
		c.refuse(t, b[:n])
	}
	c.refuse(t, append([]byte{2}, b[1:]...))
}

// PinChecksummed is Pin for a format with a checksum. No prefix may pass, and no damaged byte.
func (c Codec[T]) PinChecksummed(t *testing.T, sample T, b []byte) {
	t.Helper()
	c.Pin(t, sample, b)
	for i := range b {
		flipped := bytes.Clone(b)
		flipped[i] ^= 1 << (i % 8)
		c.refuse(t, flipped)
		c.refuse(t, b[:i])
	}
}

func (c Codec[T]) refuse(t *testing.T, b []byte) {
	t.Helper()
	if _, err := c.Decode(b); err == nil {
		t.Errorf("accepted %x", b)
	}
}

// File returns the content of a file.
func File(t *testing.T, path string) []byte {
	t.Helper()
	b, err := os.ReadFile(path)
	must(t, err)
	return b
}

// Hex returns the bytes that text spells.
func Hex(t *testing.T, text string) []byte {
	t.Helper()
	b, err := hex.DecodeString(text)
	must(t, err)
	return b
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
