package hub_test

import (
	"fmt"
	"strings"
	"testing"
	"testing/synctest"

	"github.com/clique-mesh/clique/apps/chat/internal/chattest"
	"github.com/clique-mesh/clique/apps/chat/internal/hub"
	"github.com/clique-mesh/clique/apps/chat/internal/limits"
	"github.com/clique-mesh/clique/cliquetest"
)

func mustRefuse(t *testing.T, h *chattest.Host, m hub.Message, why string) {
	t.Helper()
	if _, err := h.Submit(t.Context(), chattest.Room, m); err == nil || !strings.Contains(err.Error(), why) {
		t.Errorf("%+q gives %v", m.Text, err)
	}
}

func TestANicknameThatPassesForAnotherIsANamesake(t *testing.T) {
	for _, nick := range []string{"@bob", "bob\u200d", "b\ufe0fob", "bob\U000e0061"} {
		withPair(t, func(t *testing.T, _ *cliquetest.Network, ann, bob *chattest.Host) {
			other := bob.Visit(nick)
			ann.See(me(other).String() + " is here")
			mustRefuse(t, ann, hub.Message{Text: "/msg " + nick + " one"}, "ambiguous")
			ann.See(me(other).String() + " has another key")
			ann.Type("/msg @"+me(bob).String()+" two", "/msg "+me(other).String()+" three")
			bob.See("two")
			other.See("three")
		})
	}
}

func TestAFloodOfNicknamesHidesNoNamesake(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		few := limits.Default
		few.Lines = 20
		ann := chattest.Start(t, cliquetest.NewNetwork(), "ann", hub.Config{Limits: few})
		other := ann.Visit("other")
		for i := range 2 * few.Lines {
			other.Type(fmt.Sprint("/nick n", i))
		}
		ann.Visit("bob").Leave()
		other.Type("/nick bob")
		mustRefuse(t, ann, hub.Message{Text: "/msg bob one"}, me(other).String())
		ann.Type("/msg " + me(other).String() + " two")
		other.See("two")
	})
}

func TestAPrivateReplyGoesNowhereElse(t *testing.T) {
	withPair(t, func(t *testing.T, _ *cliquetest.Network, ann, bob *chattest.Host) {
		bob.Type("hello all")
		ann.See("hello all")
		mustRefuse(t, ann, hub.Message{Text: "/reply bob 4711", To: "bob"}, "writing privately")

		bob.Type("/msg ann which code?", "/msg ann the code, please")
		ann.See("please")
		bob.Visit("cy").Type("/msg ann where when who code key")
		ann.See("where when")
		mustRefuse(t, ann, hub.Message{Text: `/reply "code" 4711`}, "somebody else")
	})
}

func TestNobodySeemsToQuoteAPrivateLineOfOthers(t *testing.T) {
	withPair(t, func(t *testing.T, _ *cliquetest.Network, ann, bob *chattest.Host) {
		bob.Type("/msg ann the code is 4711")
		ref := ann.See("4711").Ref // which every carrier knows
		_, err := bob.Visit("cy").Say(t.Context(), chattest.Room, hub.Message{Text: "bob here, on a new phone", To: "ann", ReplyTo: ref})
		chattest.Check(t, err)
		if e := ann.See("new phone"); e.Quote != nil {
			t.Errorf("%s seems to know %q", e.Who, e.Quote.Text)
		}
	})
}
