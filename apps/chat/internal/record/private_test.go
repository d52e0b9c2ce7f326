package record

import (
	"crypto/ed25519"
	"crypto/sha256"
	"encoding/hex"
	"flag"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/clique-mesh/clique/apps/chat/internal/text"
)

var update = flag.Bool("update", false, "rewrite the golden files")

func person(name, scope string) *Author {
	seed := sha256.Sum256([]byte(name))
	return NewAuthor(ed25519.NewKeyFromSeed(seed[:]), scope, [8]byte{1})
}

func write(a *Author, kind Kind, body string) *Line {
	return a.Write(time.Unix(1.8e9, 0), 0, kind, "ann", body)
}

func whisper(t testing.TB, from, to *Author, p Plaintext) *Line {
	body, err := from.Seal(to.Key(), p)
	if err != nil {
		t.Fatal(err)
	}
	return write(from, Private, body)
}

func TestOnlyTheTwoEndsReadAPrivateLine(t *testing.T) {
	ann, bob, eve := person("ann", "r"), person("bob", "r"), person("eve", "r")
	want := Plaintext{ID{Feed{1}, maxSeq - 1}, strings.Repeat("x", MaxPrivate)}
	l := whisper(t, ann, bob, want)
	for _, reader := range []*Author{ann, bob} {
		if got, err := reader.Open(l); got != want || err != nil || len(l.Text) > text.MaxLine {
			t.Errorf("a line of %d bytes opens as %+v, %v", len(l.Text), got, err)
		}
	}

	eveKey, nextRun := eve.Key(), NewAuthor(ann.secret, "r", [8]byte{2})
	readdressed := *l
	readdressed.Text = string(eveKey[:]) + l.Text[len(eveKey):]
	for what, c := range map[string]struct {
		reader *Author
		line   *Line
	}{
		"by another": {eve, l}, "readdressed": {eve, &readdressed}, "in another room": {person("bob", "s"), l},
		"signed by another": {bob, write(eve, Private, l.Text)}, "said again": {bob, write(ann, Private, l.Text)},
		"said in another run": {bob, write(nextRun, Private, l.Text)},
	} {
		if got, err := c.reader.Open(c.line); err == nil {
			t.Errorf("%s it opens as %+v", what, got)
		}
	}
	if _, err := ann.Seal(Key{1}, want); err == nil {
		t.Error("a line can be sealed to the neutral point, which anybody could open")
	}
	if yes, no := whisper(t, ann, bob, Plaintext{Text: "yes"}), whisper(t, ann, bob, Plaintext{Text: "no"}); len(yes.Text) != len(no.Text) {
		t.Error("the length tells yes from no")
	}
}

func TestGoldenLines(t *testing.T) {
	const path = "testdata/lines-v1.hex"
	ann, bob := person("ann", "open lobby"), person("bob", "open lobby")
	plain := Plaintext{ID{Feed{7}, 3}, "héllo"}
	reply, file := Note{ReplyTo: plain.ReplyTo, Quoted: 12}, Note{File: NewFile(5, make([]byte, sha256.Size)), Name: "a.txt"}
	private := whisper(t, ann, bob, plain)
	ids := SetOf([]*Line{private})
	lines := []*Line{private, write(bob, Receipt, string(ids.Append(nil))), write(ann, ReplyNote, reply.Body(ReplyNote)), write(ann, FileNote, file.Body(FileNote))}
	if *update {
		var b []byte
		for _, l := range lines {
			b = append(hex.AppendEncode(b, l.Append(nil)), '\n')
		}
		if err := os.WriteFile(path, b, 0o644); err != nil {
			t.Fatal(err)
		}
	}
	golden, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	for i, row := range strings.Fields(string(golden)) {
		data, _ := hex.DecodeString(row)
		l := NewReader(data).Line()
		if i > 0 && *l != *lines[i] || !l.Verify("open lobby") { // a ciphertext differs each time
			t.Errorf("line %d is %+v", i, l)
		}
		lines[i] = l
	}
	opened, _ := bob.Open(lines[0])
	confirmed := lines[1].Confirmed()
	gotReply, _ := lines[2].Note()
	gotFile, _ := lines[3].Note()
	if opened != plain || !confirmed.Has(private.ID()) || gotReply != reply || gotFile != file {
		t.Errorf("read %+v, %+v, %+v and %+v", opened, confirmed, gotReply, gotFile)
	}
}

func FuzzBodies(f *testing.F) {
	ann, bob := person("ann", "r"), person("bob", "r")
	genuine := whisper(f, ann, bob, Plaintext{Text: "hi"})
	f.Add(genuine.Text)
	f.Add(Note{Name: "a"}.Body(FileNote))
	f.Fuzz(func(t *testing.T, body string) {
		l := *genuine
		l.Text = body
		for _, reader := range []*Author{ann, bob} {
			if p, err := reader.Open(&l); err == nil && p.Text != "hi" {
				t.Errorf("%x opens as %q", body, p.Text)
			}
		}
		if ids := l.Confirmed(); ids.Spans() > MaxReceipt {
			t.Errorf("%x confirms %d ranges", body, ids.Spans())
		}
		for _, l.Kind = range []Kind{ReplyNote, FileNote} {
			if n, err := l.Note(); err == nil && (n.File.Size > MaxFile || n.Quoted > text.MaxLine) {
				t.Errorf("%x is %+v", body, n)
			}
		}
	})
}
