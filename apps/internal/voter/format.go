package voter

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"slices"
)

const maxStateSize = 64 << 10

// ErrDamaged means that a voter has forgotten what it promised. Its text follows the directory's name.
var ErrDamaged = errors.New("is damaged")

// An Identity says whose a state is.
type Identity struct {
	Room, Name string
	Voters     List
}

// Check returns an error unless a stored identity is the wanted one. What says what the room is for.
func (id Identity) Check(want Identity, what string) error {
	switch {
	case id.Room != want.Room || id.Name != want.Name:
		return fmt.Errorf("belongs to voter %q of the %s %q", id.Name, what, id.Room)
	case !slices.Equal(id.Voters, want.Voters):
		return fmt.Errorf("belongs to the voters %v, not %v; the list cannot change", id.Voters, want.Voters)
	}
	return nil
}

// A Format is one kind of state file:
//
//	magic  version  room  name  voters  body  CRC-32C
type Format struct {
	Magic   string
	Version byte
}

func checksum(b []byte) uint32 { return crc32.Checksum(b, crc32.MakeTable(crc32.Castagnoli)) }

// Encode returns a whole file.
func (f Format) Encode(id Identity, body []byte) []byte {
	b := AppendBytes(AppendBytes(append([]byte(f.Magic), f.Version), id.Room), id.Name)
	b = append(AppendList(b, id.Voters), body...)
	return binary.BigEndian.AppendUint32(b, checksum(b))
}

// Decode returns the file's owner and body. The caller checks the body's Bad, which covers both.
func (f Format) Decode(b []byte) (id Identity, body *Fields, err error) {
	end := len(b) - crc32.Size
	if end <= len(f.Magic) || !bytes.HasPrefix(b, []byte(f.Magic)) || checksum(b[:end]) != binary.BigEndian.Uint32(b[end:]) {
		return id, nil, ErrDamaged
	}
	if v := b[len(f.Magic)]; v != f.Version {
		return id, nil, fmt.Errorf("has version %d, and this program reads version %d", v, f.Version)
	}
	body = &Fields{Rest: b[len(f.Magic)+1 : end]}
	return Identity{string(body.Bytes(maxStateSize)), string(body.Bytes(maxName)), body.List()}, body, nil
}
