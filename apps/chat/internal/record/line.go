// Package record defines what the chat signs, sends and stores: lines, badges
// and sets of line ids, each with its encoding. It is pure, but for the
// randomness that encryption draws.
package record

import (
	"crypto/ed25519"
	"crypto/sha256"
	"encoding/base32"
	"encoding/binary"
	"math"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/clique-mesh/clique/apps/chat/internal/text"
)

const (
	maxSeq       = 1 << 62
	maxTime      = 253402300799 // the end of the year 9999
	maxNickBytes = text.MaxNick * utf8.UTFMax

	lineContext  = "clique chat 1 line"
	badgeContext = "clique chat 1 badge"
)

// A Key is an author's Ed25519 public key.
type Key [ed25519.PublicKeySize]byte

// Fingerprint is 130 bits of the key's hash, in 26 letters and digits.
func (k Key) Fingerprint() string {
	sum := sha256.Sum256(k[:])
	return strings.ToLower(base32.StdEncoding.EncodeToString(sum[:]))[:26]
}

// A Kind says what a line is. Kinds from later releases are kept and relayed, not shown.
type Kind byte

// The kinds of line.
const (
	Say Kind = iota + 1
	Action
	Topic
	Private   // see [Author.Seal]
	Receipt   // a [Set] of Private lines that have reached its author
	ReplyNote // a [Note]
	FileNote  // a [Note]
)

// A Line is one signed utterance. Its Nick and Text are as sent, and not safe to show.
type Line struct {
	Kind  Kind
	Key   Key
	Run   [8]byte // drawn anew for each stay in a room, so that no counter has to be stored
	Seq   uint64  // counts the lines of one run from 0
	Clock uint64  // above that of every line the author had; see [Author.Write]
	Time  int64   // the author's wall clock in Unix seconds, for display only
	Nick  string
	Text  string
	Sig   [ed25519.SignatureSize]byte
}

// ID names the line.
func (l *Line) ID() ID {
	var b [len(l.Key) + len(l.Run)]byte
	copy(b[copy(b[:], l.Key[:]):], l.Run[:])
	sum := sha256.Sum256(b[:])
	return ID{Feed: Feed(sum[:len(Feed{})]), Seq: l.Seq}
}

// Verify reports whether the holder of Key wrote the line for the room named by scope.
func (l *Line) Verify(scope string) bool {
	return ed25519.Verify(l.Key[:], l.signed(scope), l.Sig[:])
}

func (l *Line) signed(scope string) []byte {
	return l.appendBody(AppendString([]byte(lineContext), scope))
}

func (l *Line) appendBody(b []byte) []byte {
	b = append(b, byte(l.Kind))
	b = append(b, l.Key[:]...)
	b = append(b, l.Run[:]...)
	b = binary.AppendUvarint(b, l.Seq)
	b = binary.AppendUvarint(b, l.Clock)
	b = binary.AppendUvarint(b, uint64(l.Time))
	return AppendString(AppendString(b, l.Nick), l.Text)
}

// Append appends the line's encoding.
func (l *Line) Append(b []byte) []byte { return append(l.appendBody(b), l.Sig[:]...) }

// Line reads a line, without verifying it.
func (r *Reader) Line() *Line {
	l := &Line{Kind: Kind(r.Byte())}
	r.fill(l.Key[:])
	r.fill(l.Run[:])
	l.Seq = r.Number(maxSeq - 1)
	l.Clock = r.Number(math.MaxUint64)
	l.Time = int64(r.Number(maxTime))
	l.Nick = r.Text(maxNickBytes)
	l.Text = r.Text(text.MaxLine)
	r.fill(l.Sig[:])
	return l
}

// A Person is a key under a nickname. The Nick is as sent, and not safe to show.
type Person struct {
	Key  Key
	Nick string
}

// Append appends the person's encoding.
func (p Person) Append(b []byte) []byte { return AppendString(append(b, p.Key[:]...), p.Nick) }

// Person reads a person.
func (r *Reader) Person() (p Person) {
	r.fill(p.Key[:])
	p.Nick = r.Text(maxNickBytes)
	return p
}

// A Badge proves that the holder of a key is present through one member of a group.
type Badge struct {
	Person
	Sig [ed25519.SignatureSize]byte
}

// Verify reports whether the badge was made for this room and member.
func (b Badge) Verify(scope, member string) bool {
	return ed25519.Verify(b.Key[:], b.signed(scope, member), b.Sig[:])
}

func (b Badge) signed(scope, member string) []byte {
	return AppendString(AppendString(AppendString([]byte(badgeContext), scope), member), b.Nick)
}

// Append appends the badge's encoding.
func (b Badge) Append(dst []byte) []byte {
	return append(b.Person.Append(dst), b.Sig[:]...)
}

// Badge reads a badge, without verifying it.
func (r *Reader) Badge() (b Badge) {
	b.Person = r.Person()
	r.fill(b.Sig[:])
	return b
}

// An Author signs for one person during one stay in one room.
type Author struct {
	secret ed25519.PrivateKey
	scope  string
	run    [8]byte
	seq    uint64
}

// NewAuthor starts a stay in the room named by scope. run must be random.
func NewAuthor(secret ed25519.PrivateKey, scope string, run [8]byte) *Author {
	return &Author{secret: secret, scope: scope, run: run}
}

// Key is the author's public key.
func (a *Author) Key() Key { return Key(a.secret[ed25519.SeedSize:]) }

// Write signs the author's next line, which sorts after every clock up to after.
//
// The clock is Lamport's, pulled forward to the wall clock's milliseconds as in
// Kulkarni and others' hybrid clocks: a wrong wall clock can misplace only lines
// whose authors had not seen each other's. It saturates, so that a member who
// sends the greatest value cannot make it wrap.
func (a *Author) Write(now time.Time, after uint64, kind Kind, nick, body string) *Line {
	l := &Line{
		Kind: kind, Key: a.Key(), Run: a.run, Seq: a.seq,
		Clock: max(after, after+1, uint64(max(now.UnixMilli(), 0))),
		Time:  min(max(now.Unix(), 0), maxTime),
		Nick:  nick, Text: body,
	}
	a.seq++
	copy(l.Sig[:], ed25519.Sign(a.secret, l.signed(a.scope)))
	return l
}

// Badge signs the author's presence at member.
func (a *Author) Badge(member, nick string) Badge {
	b := Badge{Person: Person{a.Key(), nick}}
	copy(b.Sig[:], ed25519.Sign(a.secret, b.signed(a.scope, member)))
	return b
}
