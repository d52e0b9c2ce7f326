package hub_test

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/clique-mesh/clique"
	"github.com/clique-mesh/clique/apps/chat/internal/chattest"
	"github.com/clique-mesh/clique/apps/chat/internal/hub"
	"github.com/clique-mesh/clique/apps/chat/internal/limits"
	"github.com/clique-mesh/clique/apps/chat/internal/store"
	"github.com/clique-mesh/clique/apps/chat/internal/text"
	"github.com/clique-mesh/clique/cliquetest"
	"github.com/clique-mesh/clique/internal/testbed/tier"
)

// account starts a chat that stores in dir.
func account(t *testing.T, net *cliquetest.Network, dir, name string) *chattest.Host {
	files, err := store.Open(dir)
	chattest.Check(t, err)
	return chattest.Start(t, net, name, hub.Config{Store: files})
}

func count(h *chattest.Host, text string) (n int) {
	for _, e := range h.Read(0).Entries {
		if strings.Contains(e.Text, text) {
			n++
		}
	}
	return n
}

func TestLongParagraphsArriveWholeAndInOrder(t *testing.T) {
	withPair(t, func(t *testing.T, _ *cliquetest.Network, ann, bob *chattest.Host) {
		lines := []string{"a1", strings.Repeat("word ", 500), strings.Repeat("水", 1000), strings.Repeat("x", text.MaxText), "a4"}
		ann.Type(lines...)
		if bob.See("a4"); strings.Join(said(bob), "") != strings.Join(lines, "") {
			t.Errorf("bob got %.20q", said(bob))
		}
	})
}

func TestALongHistoryComesWholeAndHoldsUpNobodyElse(t *testing.T) {
	tier.Long(t)
	synctest.Test(t, func(t *testing.T) {
		net := cliquetest.NewNetwork()
		dir := t.TempDir()
		chattest.Stored(t, dir, 2500)
		ann, bob := account(t, net, dir, "ann"), account(t, net, dir, "bob")
		time.Sleep(10 * time.Second)
		net.SetRate(500_000)
		late := chattest.Start(t, net, "late", hub.Config{})
		time.Sleep(2 * time.Second)
		typed := time.Now()
		ann.Type("ping")
		bob.See("ping")
		bob.Type("pong")
		if ann.See("pong"); time.Since(typed) > 2*time.Second || !late.Read(0).Rooms[0].Fetching {
			t.Errorf("two lines took %v, or the history has come already", time.Since(typed))
		}
		if late.See("pong"); len(said(late)) != 2502 || count(late, "gap") > 0 {
			t.Errorf("the latecomer got %d lines, or is told of a gap", len(said(late)))
		}
	})
}

func TestWhoeverReturnsIsToldOfAGap(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		net, small := cliquetest.NewNetwork(), limits.Default
		small.Lines = 20
		ann := chattest.Start(t, net, "ann", hub.Config{Limits: small})
		for i := range 26 {
			ann.Type(fmt.Sprint("line ", i))
		}
		ann.See("Nobody else")
		bob := chattest.Start(t, net, "bob", hub.Config{})
		if bob.See("at least 6 lines"); len(said(bob)) != 20 {
			t.Errorf("bob got %q", said(bob))
		}
	})
}

func TestRoomNames(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		files, err := store.Open(t.TempDir())
		chattest.Check(t, err)
		ann := chattest.Start(t, cliquetest.NewNetwork(), "ann", hub.Config{
			Store:   files,
			Similar: func(context.Context, string) []clique.Room { return []clique.Room{{Name: "#lobby", Members: 3}} },
		})
		ann.See(`It has 3 members nearby: /join "#lobby"`)
		for _, c := range [][2]string{{"lobby ", "lobby"}, {"\u200f #lobby\u00a0", "lobby"}, {`"#lobby"`, "#lobby"}, {`"lobby "`, "lobby "}} {
			if name, err := ann.Join(t.Context(), c[0]); name != c[1] || err != nil {
				t.Errorf("%q leads to %q, %v", c[0], name, err)
			}
		}
		_, err = ann.Input(t.Context(), "lobby ", "now it has a history")
		chattest.Check(t, err)
		if name, _ := ann.Join(t.Context(), "lobby "); name != "lobby " {
			t.Errorf("the history of %q is out of reach", "lobby ")
		}
		ann.See("Others may be in lobby:")
	})
}

func TestOneRuleForNicknames(t *testing.T) {
	for typed, want := range map[string]string{"Ann Lee": "Ann_Lee", "O’Brien": "O'Brien"} {
		synctest.Test(t, func(t *testing.T) {
			h := chattest.Start(t, cliquetest.NewNetwork(), "host", hub.Config{Nick: typed})
			flag, page := me(h).Nick, me(h.Visit(typed)).Nick
			if h.Type("/nick x", "/nick "+typed); flag != want || page != want || me(h).Nick != want {
				t.Errorf("%q gives %q, %q and %q", typed, flag, page, me(h).Nick)
			}
		})
	}
}

func TestTwoChatsOnOneAccountAreOnePerson(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		net, dir := cliquetest.NewNetwork(), t.TempDir()
		ann, first, second := chattest.Start(t, net, "ann", hub.Config{}), account(t, net, dir, "bob"), account(t, net, dir, "bob")
		time.Sleep(10 * time.Second)
		first.Type("hello")
		if !second.See("hello").Mine || len(ann.Read(0).Rooms[0].Others) != 1 || len(first.Read(0).Rooms[0].Others) != 1 {
			t.Errorf("ann's room is %+v", ann.Read(0).Rooms[0])
		}
		first.Hub.Close()
		time.Sleep(10 * time.Second)
		if count(ann, " left") > 0 || count(ann, "bob#") != 1 || count(second, " left") > 0 {
			t.Errorf("ann sees %+v", ann.Read(0).Entries)
		}
		second.Hub.Close()
		ann.See(" left")
	})
}

func TestRepliesQuote(t *testing.T) {
	withPair(t, func(t *testing.T, net *cliquetest.Network, ann, bob *chattest.Host) {
		ann.Type("is the bridge open?", "and the ford?")
		question := bob.See("bridge")
		bob.See("ford")
		bob.Type("/reply ann too deep", `/reply "the Bridge" on foot`)
		late := chattest.Start(t, net, "late", hub.Config{})
		for _, h := range []*chattest.Host{ann, late} {
			if e := h.See("on foot"); e.Text != "on foot" || e.Quote.Ref != question.Ref || e.Quote.Who != me(ann) || e.Mention != (h == ann) {
				t.Errorf("%s sees %+v", me(h), e)
			}
			if e := h.See("too deep"); e.Quote.Text != "and the ford?" {
				t.Errorf("%s sees %+v", me(h), e)
			}
		}
		if late.See("Catching up on 4 lines"); len(said(late)) != 4 {
			t.Errorf("the latecomer got %q", said(late))
		}
	})
}

func TestIgnoringFollowsTheKeyAndLasts(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		net, dir := cliquetest.NewNetwork(), t.TempDir()
		ann, bob := account(t, net, dir, "ann"), chattest.Start(t, net, "bob", hub.Config{})
		cy := ann.Visit("cy")
		ann.See("bob#")
		ann.Type("/ignore bob")
		bob.See("ann#")
		bob.Type("/nick spam", "spam", "/msg ann spam", "last spam")
		if cy.See("last spam"); count(ann, "spam") > 0 {
			t.Errorf("ann sees %+v", ann.Read(0).Entries)
		}
		ann.Hub.Close()
		ann = account(t, net, dir, "ann")
		time.Sleep(10 * time.Second)
		if ann.Type("/ignore"); count(ann, "spam") > 0 || count(ann, "You ignore bob#") != 1 {
			t.Errorf("after a restart ann sees %+v", ann.Read(0).Entries)
		}
		ann.Type("/unignore spam")
		bob.Type("sorry")
		ann.See("sorry")
	})
}

func TestSearchAndUnreadCounts(t *testing.T) {
	withPair(t, func(t *testing.T, _ *cliquetest.Network, ann, bob *chattest.Host) {
		bob.Type("Water at noon", "no bread", "/msg ann more WATER at noon")
		ann.See("more WATER")
		ann.Type("/search noon water", "/rooms")
		ann.See("in 2 lines")
		ann.See("lobby: 2 here, and 3 new lines")
		found := slices.DeleteFunc(ann.Read(0).Entries, func(e hub.Entry) bool { return !e.Found })
		if len(found) != 2 || found[0].Text != "Water at noon" || found[1].Text != "more WATER at noon" {
			t.Errorf("found %+v", found)
		}
	})
}

func TestARepeatedMessageIsSaidOnceAcrossARestart(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		dir := t.TempDir()
		for range 2 {
			ann := account(t, cliquetest.NewNetwork(), dir, "ann")
			for range 2 {
				_, err := ann.Say(t.Context(), chattest.Room, hub.Message{Text: "once", ID: "1"})
				chattest.Check(t, err)
			}
			ann.Type("/search once")
			if ann.Hub.Close(); count(ann, "in 1 line.") != 1 {
				t.Errorf("ann sees %+v", ann.Read(0).Entries)
			}
		}
	})
}
