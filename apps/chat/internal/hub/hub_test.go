package hub_test

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/clique-mesh/clique"
	"github.com/clique-mesh/clique/apps/chat/internal/chattest"
	"github.com/clique-mesh/clique/apps/chat/internal/hub"
	"github.com/clique-mesh/clique/apps/chat/internal/room"
	"github.com/clique-mesh/clique/apps/chat/internal/store"
	"github.com/clique-mesh/clique/apps/chat/internal/text"
	"github.com/clique-mesh/clique/cliquetest"
)

// withPair runs f in virtual time, with ann and bob in one room.
func withPair(t *testing.T, f func(t *testing.T, net *cliquetest.Network, ann, bob *chattest.Host)) {
	synctest.Test(t, func(t *testing.T) {
		net := cliquetest.NewNetwork()
		ann, bob := chattest.Start(t, net, "ann", hub.Config{}), chattest.Start(t, net, "bob", hub.Config{})
		ann.See(me(bob).String() + " is here")
		bob.See(me(ann).String() + " is here")
		f(t, net, ann, bob)
	})
}

func me(h *chattest.Host) hub.Name { return h.Read(0).Rooms[0].Me }

// said lists what others said to h.
func said(h *chattest.Host) (lines []string) {
	for _, e := range h.Read(0).Entries {
		if e.Spoken() && !e.Mine && !e.Past {
			lines = append(lines, e.Text)
		}
	}
	return lines
}

func TestConversation(t *testing.T) {
	withPair(t, func(t *testing.T, _ *cliquetest.Network, ann, bob *chattest.Host) {
		ann.Type("hi Bob", "/me waves", "/topic Water", "//etc/hosts", "/nick anna")
		if e := bob.See("hi Bob"); !e.Mention || e.Mine || e.Missed || e.Who.Nick != "ann" {
			t.Errorf("bob sees %+v", e)
		}
		if e := ann.See("hi Bob"); e.Delivery != hub.Delivered || !e.Mine {
			t.Errorf("ann sees %+v", e)
		}
		bob.See("is now " + me(ann).String())
		if st := bob.Read(0).Rooms[0]; st.Topic != "Water" || !slices.Equal(st.Others, []hub.Name{me(ann)}) || bob.See("waves").Kind != hub.Action {
			t.Errorf("bob's room is %+v", st)
		}
		bob.Type("/who", "/topic", "/help")
		bob.See("  " + me(ann).String())
		bob.Await(func(e hub.Entry) bool { return e.Kind == hub.Topic && e.Past && e.Text == "Water" })
		bob.See("/part [ROOM]")

		ann.Type("last words")
		ann.Hub.Close()
		bob.See(me(ann).String() + " left")
		if got := said(bob); !slices.Equal(got, []string{"hi Bob", "waves", "Water", "/etc/hosts", "last words"}) {
			t.Errorf("bob got %q", got)
		}
		bob.See("Nobody else is here")
		bob.See("clique doctor")
	})
}

func TestRefusedInput(t *testing.T) {
	withPair(t, func(t *testing.T, _ *cliquetest.Network, ann, bob *chattest.Host) {
		for line, want := range map[string]string{
			strings.Repeat("é", 50_001): "100002 bytes", "/nick": "blank", "/dance": "no command /dance",
			"/part": "only room", "/part x": "not in x", "/join": "name a room", "/join a\x1bb": "not a room's name",
			"/me": "/me waves", "/link": "--web",
		} {
			if _, err := ann.Input(t.Context(), chattest.Room, line); err == nil || !strings.Contains(err.Error(), want) {
				t.Errorf("%.20q gives %v", line, err)
			}
		}
		if _, err := ann.Input(t.Context(), chattest.Room, "/QUIT"); !errors.Is(err, hub.ErrQuit) {
			t.Errorf("/QUIT gives %v", err)
		}
		ann.Type(strings.Repeat("x", text.MaxLine))
		if bob.See("xxx"); len(said(bob)) != 1 {
			t.Errorf("bob got %.20q", said(bob))
		}
	})
}

func TestSplitAndMerge(t *testing.T) {
	withPair(t, func(t *testing.T, net *cliquetest.Network, ann, bob *chattest.Host) {
		net.Split("bob")
		ann.Type("into the void")
		if e := ann.See("into the void"); e.Delivery != hub.Partial || e.Lacking != me(bob).String() {
			t.Errorf("ann sees %+v", e)
		}
		bob.See("Lost touch with " + me(ann).String())
		bob.Type("anybody?")
		if e := bob.See("anybody?"); e.Delivery != hub.Unheard {
			t.Errorf("bob sees %+v", e)
		}
		net.Heal()
		ann.See("Back in touch with " + me(bob).String())
		if !ann.See("anybody?").Missed || !bob.See("into the void").Missed {
			t.Error("the lines are not marked as missed")
		}
		time.Sleep(time.Minute)
		if len(said(ann)) != 1 || len(said(bob)) != 1 {
			t.Errorf("ann got %q, and bob %q", said(ann), said(bob))
		}
	})
}

func TestABurstUnderLossArrivesInOrder(t *testing.T) {
	withPair(t, func(t *testing.T, net *cliquetest.Network, ann, bob *chattest.Host) {
		net.SetLoss(0.2)
		var want []string
		for i := range 600 { // more than may be in flight
			want = append(want, fmt.Sprint("line ", i))
		}
		ann.Type(want...)
		if e := ann.See("line 599"); e.Delivery != hub.Delivered {
			t.Errorf("ann sees %+v", e)
		}
		late := chattest.Start(t, net, "late", hub.Config{})
		for _, h := range []*chattest.Host{bob, late} {
			if h.See("line 599"); !slices.Equal(said(h), want) {
				t.Errorf("%s got %q", me(h), said(h))
			}
		}
	})
}

func TestEqualNicknamesLookDifferent(t *testing.T) {
	withPair(t, func(t *testing.T, _ *cliquetest.Network, ann, bob *chattest.Host) {
		bob.Type("/nick ann", "I am ann")
		if e := ann.See("I am ann"); e.Who.Nick != "ann" || e.Who == me(ann) || e.Mine {
			t.Errorf("%s sees %+v", me(ann), e)
		}
	})
}

func TestSeveralRooms(t *testing.T) {
	withPair(t, func(t *testing.T, _ *cliquetest.Network, ann, bob *chattest.Host) {
		input := func(h *chattest.Host, in, line, want string) {
			t.Helper()
			if next, err := h.Input(t.Context(), in, line); next != want || err != nil {
				t.Fatalf("%q leads to %q, %v", line, next, err)
			}
		}
		input(ann, "lobby", "/join #caf\u00e9", "café")
		input(ann, "café", "two sugars", "café")
		input(bob, "lobby", "/join cafe\u0301", "café")
		if e := bob.See("two sugars"); e.Room != "café" {
			t.Errorf("bob sees %+v", e)
		}
		input(ann, "café", "/part", "lobby")
		if e := bob.See(" left."); e.Room != "café" || len(ann.Read(0).Rooms) != 1 {
			t.Errorf("bob sees %+v", e)
		}
	})
}

func TestVisitorsHaveIdentitiesOfTheirOwn(t *testing.T) {
	withPair(t, func(t *testing.T, _ *cliquetest.Network, ann, bob *chattest.Host) {
		var names []hub.Name
		for _, secret := range []string{"one phone", "another", "one phone"} {
			v, err := ann.Hub.Visitor(secret, "ann")
			chattest.Check(t, err)
			_, err = v.Join(t.Context(), chattest.Room)
			chattest.Check(t, err)
			name := v.Read(0).Rooms[0].Me
			names = append(names, name)
			bob.See(name.String() + " is here")
			v.Leave()
			bob.See(name.String() + " left")
		}
		if names[0] != names[2] || names[0] == names[1] || names[0] == me(ann) {
			t.Errorf("visitors %v of %v", names, me(ann))
		}
	})
}

func TestOtherProgramsShareTheRoom(t *testing.T) {
	withPair(t, func(t *testing.T, net *cliquetest.Network, ann, _ *chattest.Host) {
		g, err := clique.Join(t.Context(), chattest.Room, clique.Config{Name: "bob#k3f9 <x>", Network: net.Host("pipe")})
		chattest.Check(t, err)
		defer g.Close()
		<-g.Discovered()
		_, err = g.SendWith(t.Context(), []byte{1, 1, 0xff}, clique.Options{Stream: room.Stream})
		chattest.Check(t, errors.Join(err, g.Send(t.Context(), []byte("a\x1b[2J\nb"))))
		if e := ann.See("a␛[2J␊b"); e.Who.String() != "bob_k3f9__x_#unsigned" {
			t.Errorf("ann sees %+v", e)
		}
		ann.See("Ignored a malformed")
	})
}

func TestRestart(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		dir := t.TempDir()
		files, err := store.Open(dir)
		chattest.Check(t, err)
		run := func(password string) *chattest.Host {
			return chattest.Start(t, cliquetest.NewNetwork(), "login", hub.Config{Store: files, Password: password})
		}
		first := run("")
		first.Type("/nick ann", "/topic Water", "remember me")

		second := run("") // the first has not even closed
		if e := second.See("remember me"); me(second) != me(first) || !e.Past || !e.Mine || second.Read(0).Rooms[0].Topic != "Water" {
			t.Errorf("%s sees %+v", me(second), e)
		}
		if slices.ContainsFunc(run("secret").Read(0).Entries, func(e hub.Entry) bool { return e.Spoken() }) {
			t.Error("a private room shares the open one's history")
		}

		chattest.Check(t, os.WriteFile(filepath.Join(dir, "key"), []byte("oops"), 0o600))
		if e := run("").See("temporary identity"); e.Kind != hub.Problem {
			t.Errorf("a damaged key gives %+v", e)
		}
	})
}

// BenchmarkCatchUp times, in real time, from the start of a latecomer to the last of 1,000 missed lines.
func BenchmarkCatchUp(b *testing.B) {
	files := chattest.Stored(b, b.TempDir(), 1000)
	var worst time.Duration
	for b.Loop() {
		b.StopTimer()
		net := cliquetest.NewNetwork()
		net.SetLoss(0.1)
		ann := chattest.Start(b, net, "ann", hub.Config{Store: files})
		ann.See("Nobody else is here")
		b.StartTimer()

		start := time.Now()
		late := chattest.Start(b, net, "late", hub.Config{})
		late.See("line 1000")
		worst = max(worst, time.Since(start))

		b.StopTimer()
		if n := len(said(late)); n != 1000 {
			b.Fatalf("caught up on %d lines", n)
		}
		late.Hub.Close()
		ann.Hub.Close()
		b.StartTimer()
	}
	b.ReportMetric(worst.Seconds(), "worst-s")
}
