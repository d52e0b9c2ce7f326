package record

import (
	"crypto/ecdh"
	"crypto/hpke"
	"crypto/sha512"
	"encoding/binary"
	"errors"
	"slices"

	"filippo.io/edwards25519"
)

// docs/security.md describes this construction, and must change with it.

const (
	// MaxPrivate is the most bytes of text in one Private line, which holds it twice.
	MaxPrivate = 900
	// MaxReceipt is the most lines that one Receipt confirms.
	MaxReceipt = 64

	privateContext = "clique chat 1 private"
	padding        = 32
)

var errNotOurs = errors.New("a private line between others")

// A Plaintext is what a Private line says. Its Text is as sent, and not safe to show.
type Plaintext struct {
	ReplyTo ID // zero if it is no reply
	Text    string
}

// Seal returns the Text of a Private line, which must be the next that the author writes.
// It holds one copy of p for the addressee, and one for the author's own history.
func (a *Author) Seal(to Key, p Plaintext) (string, error) {
	plain := AppendString(p.ReplyTo.Append(nil), p.Text)
	plain = append(plain, make([]byte, (padding-len(plain)%padding)%padding)...)
	info := a.info(&Line{Key: a.Key(), Run: a.run, Seq: a.seq}, to)
	body := slices.Clone(to[:])
	for _, reader := range []Key{to, a.Key()} {
		public, err := reader.encryptionKey()
		if err != nil {
			return "", err
		}
		sealed, err := hpke.Seal(public, hpke.HKDFSHA256(), hpke.ChaCha20Poly1305(), info, plain)
		if err != nil {
			return "", err
		}
		body = append(body, sealed...)
	}
	return string(body), nil
}

// Addressee is whom a Private line is for.
func (l *Line) Addressee() (to Key) {
	copy(to[:], l.Text)
	return to
}

// Open reads a verified Private line that is to or by the author.
func (a *Author) Open(l *Line) (p Plaintext, err error) {
	to := l.Addressee()
	copies := []byte(l.Text[min(len(to), len(l.Text)):])
	switch a.Key() {
	case to:
		copies = copies[:len(copies)/2]
	case l.Key:
		copies = copies[len(copies)/2:]
	default:
		return p, errNotOurs
	}
	scalar := sha512.Sum512(a.secret.Seed())
	secret, err := hpke.DHKEM(ecdh.X25519()).NewPrivateKey(scalar[:32])
	if err != nil {
		return p, err
	}
	plain, err := hpke.Open(secret, hpke.HKDFSHA256(), hpke.ChaCha20Poly1305(), a.info(l, to), copies)
	if err != nil {
		return p, err
	}
	r := NewReader(plain)
	p.ReplyTo, p.Text = r.ID(), r.Text(MaxPrivate)
	return p, r.Err()
}

// info binds a ciphertext to its line, so that nobody can sign it as their own or say it again.
func (a *Author) info(l *Line, to Key) []byte {
	b := slices.Concat(AppendString([]byte(privateContext), a.scope), l.Key[:], to[:], l.Run[:])
	return binary.AppendUvarint(b, l.Seq)
}

// encryptionKey is the same point on Curve25519, by the map of RFC 7748.
func (k Key) encryptionKey() (hpke.PublicKey, error) {
	point, err := new(edwards25519.Point).SetBytes(k[:])
	if err != nil {
		return nil, err
	}
	return hpke.DHKEM(ecdh.X25519()).NewPublicKey(point.BytesMontgomery())
}

// Confirmed reads a Receipt. It counts only for the Private lines that are addressed to its author.
func (l *Line) Confirmed() Set { return NewReader([]byte(l.Text)).Set(MaxReceipt) }
