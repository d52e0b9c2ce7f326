package hub_test

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/clique-mesh/clique/apps/chat/internal/chattest"
	"github.com/clique-mesh/clique/apps/chat/internal/hub"
	"github.com/clique-mesh/clique/cliquetest"
)

func arrived(text string) func(hub.Entry) bool {
	return func(e hub.Entry) bool { return e.Text == text && e.Delivery == hub.Arrived }
}

func TestAPrivateMessageIsCarriedBothWaysByAThirdParty(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		net, dirs := cliquetest.NewNetwork(), t.TempDir()
		run := func(name string) *chattest.Host { return account(t, net, filepath.Join(dirs, name), name) }
		ann, bob := run("ann"), run("bob")
		ann.See("bob#")
		bob.Hub.Close() // without having said a word
		ann.Hub.Close()

		ann, cy := run("ann"), run("cy")
		ann.See("cy#")
		ann.Type("/msg Bob the key is under the mat")
		if e := ann.See("under the mat"); e.Kind != hub.Private || e.Delivery != hub.Waiting || e.To.Nick != "bob" {
			t.Errorf("ann sees %+v", e)
		}
		ann.Hub.Close()
		cy.Hub.Close()

		cy, bob = run("cy"), run("bob")
		if e := bob.See("under the mat"); e.Kind != hub.Private || e.Who.Nick != "ann" || !e.Mention || !e.Missed {
			t.Errorf("bob sees %+v", e)
		}
		bob.Hub.Close()
		ann = run("ann")
		ann.Await(arrived("the key is under the mat"))

		cy.Type("/search mat")
		cy.See("in 0 lines")
		stored, _ := filepath.Glob(filepath.Join(dirs, "cy", "*.history"))
		if data, err := os.ReadFile(stored[0]); err != nil || len(said(cy)) > 0 || strings.Count(string(data), "\n") < 3 {
			t.Errorf("cy saw %q, and carries %q: %v", said(cy), data, err)
		}
		if e := run("bob").See("under the mat"); !e.Past {
			t.Errorf("after a restart bob sees %+v", e)
		}
	})
}

func TestAReplyToAPrivateMessageStaysPrivate(t *testing.T) {
	withPair(t, func(t *testing.T, net *cliquetest.Network, ann, bob *chattest.Host) {
		cy := chattest.Start(t, net, "cy", hub.Config{})
		long := strings.Repeat("a secret ", 500) + "end"
		ann.Type("/msg bob " + long)
		if bob.See("end"); strings.Join(said(bob), "") != long {
			t.Errorf("bob got %q", said(bob))
		}
		bob.Type("/reply ann understood", "in the open")
		if e := ann.See("understood"); e.Kind != hub.Private || e.Quote == nil || e.Quote.Ref != bob.See("end").Ref {
			t.Errorf("ann sees %+v", e)
		}
		if cy.See("in the open"); len(said(cy)) != 1 {
			t.Errorf("cy got %q", said(cy))
		}
		ann.Type("/msg bob which code?", "hello all")
		bob.See("hello all")
		if _, err := bob.Input(t.Context(), chattest.Room, "/reply ann 4711"); err == nil {
			t.Error("a reply that may be meant for a private line went to the room")
		}
		if _, err := bob.Say(t.Context(), chattest.Room, hub.Message{Text: "oops", ReplyTo: "ff"}); err == nil {
			t.Error("a reply to an unknown line went to the room")
		}
	})
}

func TestAVisitorSignsOnlyForWhatItHasGot(t *testing.T) {
	withPair(t, func(t *testing.T, _ *cliquetest.Network, ann, bob *chattest.Host) {
		cy := ann.Visit("cy")
		bob.See("cy#")
		bob.Type("/msg cy psst")
		time.Sleep(time.Minute)
		cy.Peek(0) // and the phone loses the answer
		time.Sleep(time.Minute)
		if slices.ContainsFunc(bob.Read(0).Entries, arrived("psst")) || len(said(ann)) > 0 {
			t.Errorf("bob is told that it arrived, or the host is shown %q", said(ann))
		}
		cy.Leave()
		if e := ann.Visit("cy").See("psst"); e.Past || !e.Missed {
			t.Errorf("on the next visit cy sees %+v", e)
		}
		bob.Await(arrived("psst"))
	})
}

func TestANamesakeIsPointedOutAndGetsNothingByMistake(t *testing.T) {
	withPair(t, func(t *testing.T, net *cliquetest.Network, ann, bob *chattest.Host) {
		genuine := me(bob)
		bob.Hub.Close()
		other := chattest.Start(t, net, "other", hub.Config{Nick: "Bob"})
		ann.See(me(other).String() + " has another key than Bob#" + genuine.Tag)
		_, err := ann.Input(t.Context(), chattest.Room, "/msg bob hello")
		if err == nil || !strings.Contains(err.Error(), genuine.String()+" (away)") || !strings.Contains(err.Error(), me(other).Tag+" (here)") {
			t.Errorf("an ambiguous nickname gives %v", err)
		}
		ann.Type("/msg "+genuine.String()+" one", "/msg "+me(other).String()+" two")
		if ann.See("two"); other.See("two").Kind != hub.Private || len(said(other)) != 1 {
			t.Errorf("the namesake got %q", said(other))
		}
	})
}
