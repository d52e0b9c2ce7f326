package room

import (
	"crypto/ed25519"
	"crypto/sha256"
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/clique-mesh/clique"
	"github.com/clique-mesh/clique/apps/chat/internal/record"
)

const (
	scope = "open test"
	keep  = 3000
)

var epoch = time.Unix(1_800_000_000, 0)

func author(name string) *record.Author {
	seed := sha256.Sum256([]byte(name))
	return record.NewAuthor(ed25519.NewKeyFromSeed(seed[:]), scope, [8]byte{})
}

// A script plays views and messages to rooms, one step at a time. As in a real
// group, a packet goes to the view that its sender is in when it leaves the queue.
type script struct {
	t       *testing.T
	now     time.Time
	actors  []*actor
	views   int
	relayed int // lines
}

type actor struct {
	*Room
	clique.Member
	script *script
	author *record.Author
	skew   time.Duration
	view   []*actor
	queue  []Packet
	shown  []string
	missed int
	told   []Event // all but Lines
}

func newScript(t *testing.T) *script { return &script{t: t, now: epoch} }

func (s *script) actor(name string, past record.History) *actor {
	a := &actor{Member: clique.Member{ID: clique.MemberID(name), Name: name}, script: s, author: author(name)}
	a.Room, a.view = New(scope, a.ID, past, keep), []*actor{a}
	a.Introduce([]record.Badge{a.author.Badge(name, name)})
	s.actors = append(s.actors, a)
	return a
}

// install gives actors a view of their own.
func (s *script) install(actors ...*actor) {
	s.views++
	var views []*clique.View
	for _, a := range actors {
		v := &clique.View{ID: clique.ViewID(fmt.Sprint("v", s.views)), Self: a.Member}
		for _, b := range actors {
			v.Members = append(v.Members, b.Member)
			if slices.Equal(a.view, b.view) {
				v.Together = append(v.Together, b.Member)
			} else {
				v.Joined = append(v.Joined, b.Member)
			}
		}
		for _, b := range a.view {
			if !contains(v.Together, b.ID) {
				v.Left = append(v.Left, clique.Departure{Member: b.Member, Reason: clique.ReasonFailed})
			}
		}
		views = append(views, v)
	}
	for i, a := range actors {
		a.view = actors
		a.View(s.now, views[i])
		a.collect()
	}
}

func (a *actor) collect() {
	packets, events := a.Take()
	a.queue = append(a.queue, packets...)
	for _, ev := range events {
		lines, ok := ev.(Lines)
		if !ok {
			a.told = append(a.told, ev)
		}
		for _, s := range lines {
			if a.shown = append(a.shown, s.Line.Text); s.Missed {
				a.missed++
			}
		}
	}
}

func (a *actor) say(text string) {
	_, data := a.Write(a.script.now.Add(a.skew), a.author, record.Say, a.Name, text)
	a.queue, a.shown = append(a.queue, Packet{Data: data}), append(a.shown, text)
}

func (a *actor) sayMany(n int) {
	for range n {
		a.say(fmt.Sprint(a.Name, len(a.shown)))
	}
}

// step delivers the actor's next packet, if it has one.
func (a *actor) step() bool {
	if len(a.queue) == 0 {
		return false
	}
	p := a.queue[0]
	a.queue = a.queue[1:]
	if m, _ := decode(p.Data); m.kind == kindLines {
		a.script.relayed += len(m.lines)
	}
	for _, b := range a.view {
		if p.To == "" || p.To == b.ID {
			if err := b.Message(a.script.now, &clique.Message{From: a.Member, Data: p.Data}); err != nil {
				a.script.t.Fatal(err)
			}
			b.collect()
		}
	}
	return true
}

func (a *actor) drain() {
	for a.step() {
		continue
	}
}

// run delivers packets until there are none.
func (s *script) run() {
	for busy := true; busy; {
		busy = false
		for _, a := range s.actors {
			busy = a.step() || busy
		}
	}
}

func (a *actor) expect(want ...string) {
	a.script.t.Helper()
	if !slices.Equal(a.shown, want) {
		a.script.t.Errorf("%s shows %q, want %q", a.Name, a.shown, want)
	}
}
