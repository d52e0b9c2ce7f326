package room

import (
	"errors"
	"flag"
	"testing"
	"time"

	"github.com/clique-mesh/clique"
	"github.com/clique-mesh/clique/apps/chat/internal/record"
	"github.com/clique-mesh/clique/internal/testbed/golden"
)

var update = flag.Bool("update", false, "rewrite the golden files")

func samples() []*message {
	a := author("ann")
	lines := []*record.Line{
		a.Write(epoch, 0, record.Topic, "ann", "Water"),
		a.Write(epoch, 2e12, record.Say, "ann", "héllo"),
	}
	return []*message{
		{kind: kindLine, lines: lines[1:]},
		{kind: kindPeople, badges: []record.Badge{a.Badge("m1", "ann")}},
		{kind: kindOffer, view: "v2", held: 1, recent: record.SetOf(lines[1:]), older: record.SetOf(lines[:1])},
		{kind: kindWant, wanted: record.SetOf(lines)},
		{kind: kindLines, asker: "m2", lines: lines},
		{kind: kindOffer, view: "v2", recent: record.SetOf(lines), level: level, seen: 300},
	}
}

func TestGoldenMessages(t *testing.T) {
	codec := golden.Codec[*message]{Encode: (*message).encode, Decode: decode}
	codec.PinLines(t, samples(), "testdata/messages-v1.hex", *update)
}

func TestLaterReleases(t *testing.T) {
	if _, err := decode([]byte{version, 200, 1, 2, 3}); err != nil {
		t.Errorf("an unknown kind gives %v", err)
	}
	if _, err := decode([]byte{version + 1, 1}); !errors.Is(err, errVersion) {
		t.Errorf("another version gives %v", err)
	}
}

func FuzzOnlySignedLinesShow(f *testing.F) {
	for _, m := range samples() {
		f.Add(m.encode())
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		me, other := clique.Member{ID: "m2"}, clique.Member{ID: "m1"}
		r := New(scope, me.ID, record.History{}, keep)
		r.View(epoch, &clique.View{ID: "v2", Self: me, Members: []clique.Member{other, me}, Joined: []clique.Member{other}})
		_ = r.Message(epoch, &clique.Message{From: other, Data: data})
		r.Tick(epoch.Add(time.Minute))
		for _, l := range r.log.all() {
			if !l.Verify(scope) {
				t.Errorf("accepted %+v", l)
			}
		}
		if !r.Deadline().IsZero() {
			t.Error("still waiting after a minute")
		}
	})
}
