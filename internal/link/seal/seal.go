// Package seal turns a password into a room's key, and encrypts and
// authenticates datagrams under it. It keeps no state about any sender.
package seal

import (
	"crypto/aes"
	"crypto/cipher"
	"crypto/hkdf"
	"crypto/sha256"
	"fmt"
)

// Sizes in bytes.
const (
	KeySize   = 32
	NonceSize = 12
	Overhead  = 16
)

// Lanes is the number of independent keys in a Box.
const Lanes = 8

// A Box is AES-256-GCM under the keys of one room. A nonce may be used for one
// content in each lane, by all holders of the key together.
type Box struct{ lanes [Lanes]cipher.AEAD }

// New returns the box for a room. Rooms that share a key get unrelated boxes.
func New(room string, key []byte) (*Box, error) {
	if len(key) != KeySize {
		return nil, fmt.Errorf("key has %d bytes, not %d", len(key), KeySize)
	}
	keys, err := hkdf.Key(sha256.New, key, nil, "clique 1 seal "+room, Lanes*KeySize)
	if err != nil {
		return nil, err
	}
	b := new(Box)
	for i := range b.lanes {
		block, err := aes.NewCipher(keys[i*KeySize:][:KeySize])
		if err != nil {
			return nil, err
		}
		if b.lanes[i], err = cipher.NewGCM(block); err != nil {
			return nil, err
		}
	}
	return b, nil
}

// Seal encrypts datagram[header:] in place and appends the tag. The header
// stays readable, is authenticated, and ends with the nonce.
func (b *Box) Seal(lane int, datagram []byte, header int) []byte {
	h := datagram[:header]
	return b.lanes[lane].Seal(h, h[header-NonceSize:], datagram[header:], h)
}

// Open undoes Seal in place and returns what follows the header. When it
// fails, those bytes may be lost.
func (b *Box) Open(lane int, datagram []byte, header int) (body []byte, ok bool) {
	h, sealed := datagram[:header], datagram[header:]
	body, err := b.lanes[lane].Open(sealed[:0], h[header-NonceSize:], sealed, h)
	return body, err == nil
}
