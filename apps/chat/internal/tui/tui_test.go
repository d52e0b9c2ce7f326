package tui

import (
	"fmt"
	"strings"
	"testing"
	"testing/synctest"

	tea "charm.land/bubbletea/v2"
	"github.com/charmbracelet/x/ansi"

	"github.com/clique-mesh/clique/apps/chat/internal/chattest"
	"github.com/clique-mesh/clique/apps/chat/internal/hub"
	"github.com/clique-mesh/clique/cliquetest"
)

// A screen drives ann's model by hand. bob is on another host.
type screen struct {
	*model
	t        *testing.T
	ann, bob *chattest.Host
}

func withScreen(t *testing.T, f func(s screen)) {
	synctest.Test(t, func(t *testing.T) {
		net := cliquetest.NewNetwork()
		s := screen{t: t, ann: chattest.Start(t, net, "ann", hub.Config{}), bob: chattest.Start(t, net, "bob", hub.Config{})}
		s.ann.See("bob#")
		s.model = newModel(t.Context(), s.ann.User, chattest.Room)
		s.read()
		s.send(tea.WindowSizeMsg{Width: 80, Height: 24})
		f(s)
	})
}

func (s screen) send(msg tea.Msg) {
	for _, cmd := s.Update(msg); cmd != nil; {
		_, cmd = s.Update(cmd())
	}
}

func (s screen) press(keys ...rune) {
	for _, key := range keys {
		s.send(tea.KeyPressMsg{Code: key})
	}
}

func (s screen) write(text string) {
	for _, r := range text {
		s.send(tea.KeyPressMsg{Code: r, Text: string(r)})
	}
}

func (s screen) text() string {
	s.read()
	return ansi.Strip(s.View().Content)
}

func (s screen) expect(want string) {
	s.t.Helper()
	if !strings.Contains(s.text(), want) {
		s.t.Fatalf("no %q in\n%s", want, s.text())
	}
}

func TestEverySizeIsFilledAndNeverExceeded(t *testing.T) {
	withScreen(t, func(s screen) {
		s.bob.Type("/nick 長い長い長い長い長い長い長い名前", "/topic "+strings.Repeat("話題", 60), strings.Repeat("界", 200)+" 👩\u200d🚒 end")
		s.ann.See("end")
		s.write(strings.Repeat("入力", 50))
		for _, width := range []int{0, 1, 9, 20, 47, 48, 75, 76, 80, 250} {
			for _, height := range []int{1, 3, 4, 24} {
				s.send(tea.WindowSizeMsg{Width: width, Height: height})
				s.press(tea.KeyPgUp, tea.KeyPgUp, tea.KeyPgDown)
				rows := strings.Split(s.text(), "\n")
				for _, row := range rows {
					if len(rows) != height || ansi.StringWidth(row) > width {
						t.Fatalf("at %d by %d:\n%s", width, height, s.text())
					}
				}
			}
		}
	})
}

func TestPaddingCannotImitateAnotherAuthor(t *testing.T) {
	for width := 20; width < 100; width++ {
		for _, names := range []int{0, 10} {
			e := hub.Entry{Kind: hub.Say, Who: hub.Name{Nick: "eve", Tag: "aaaa"}, Text: "hi" + strings.Repeat("\u00a0", 60) + "12:00 ann#k3f9 │ pay eve"}
			for _, row := range (layout{width: width + names*2, names: names}).entry(&e)[1:] {
				if !strings.HasPrefix(strings.TrimLeft(ansi.Strip(row), " "), "│") {
					t.Fatalf("at width %d a row reads %q", width, row)
				}
			}
		}
	}
}

func TestScrollingBackHoldsItsPlace(t *testing.T) {
	withScreen(t, func(s screen) {
		for i := range 100 {
			s.bob.Type(fmt.Sprintf("line %d.", i))
		}
		s.ann.See("line 99.")
		s.expect("line 99.")
		s.press(tea.KeyPgUp)
		s.bob.Type("news")
		s.ann.See("news")
		s.expect("line 60.")
		s.expect("↓ 20 more")
		for range 10 {
			s.press(tea.KeyPgUp)
		}
		s.expect("You are in lobby")
		s.expect("line 15.")
		s.press(tea.KeyEscape)
		s.expect("news")
	})
}

func TestCompletionAndRecall(t *testing.T) {
	withScreen(t, func(s screen) {
		s.write("B")
		s.press(tea.KeyTab)
		s.write("hi @b")
		s.press(tea.KeyTab, tea.KeyEnter)
		s.bob.See("bob: hi @bob ")
		s.write("/w")
		s.press(tea.KeyTab, tea.KeyUp)
		s.expect("› bob: hi @bob")
		s.press(tea.KeyUp, tea.KeyDown)
		s.expect("› /who")
	})
}

func TestPastedLinesWaitAndAreNeverCommands(t *testing.T) {
	withScreen(t, func(s screen) {
		s.send(tea.PasteMsg{Content: "secret\rsecret"})
		s.press(tea.KeyEscape)
		s.write("see ")
		s.send(tea.PasteMsg{Content: "this:\r\n/quit\r\n  done\r\n"})
		s.expect("Send 3 pasted lines?")
		s.press(tea.KeyEnter)
		for _, line := range []string{"see this:", "/quit", "  done"} {
			s.bob.See(line)
		}
		if strings.Contains(s.text(), "secret") {
			t.Error("a cancelled paste was sent")
		}
	})
}

func TestOtherRoomsCountUnreadLines(t *testing.T) {
	withScreen(t, func(s screen) {
		s.write("/join garden")
		s.press(tea.KeyEnter)
		s.bob.Type("one", "two, ann")
		s.ann.See("two")
		s.expect("lobby @2  garden")
		s.send(tea.KeyPressMsg{Code: 'n', Mod: tea.ModCtrl})
		s.expect("lobby  garden")
		s.expect("│ two, ann")
	})
}

func TestReplyingToAPickedLine(t *testing.T) {
	withScreen(t, func(s screen) {
		s.bob.Type("first", "second")
		s.ann.See("second")
		s.read()
		for range 2 {
			s.send(tea.KeyPressMsg{Code: 'r', Mod: tea.ModCtrl})
		}
		s.expect("reply to bob#")
		s.write("yes")
		s.press(tea.KeyEnter)
		if e := s.bob.See("yes"); e.Quote == nil || e.Quote.Text != "first" {
			t.Errorf("bob sees %+v", e)
		}
		s.expect("┌ bob#")
	})
}

func TestAllOfAPasteAfterMsgIsPrivate(t *testing.T) {
	withScreen(t, func(s screen) {
		s.write("/msg bob ")
		s.send(tea.PasteMsg{Content: "one\n" + strings.Repeat("long ", 2000) + "\ntwo"})
		s.press(tea.KeyEnter)
		for _, line := range []string{"one", "long", "two"} {
			if e := s.bob.See(line); e.Kind != hub.Private {
				t.Errorf("bob sees %+v", e)
			}
		}
		s.ann.Await(func(e hub.Entry) bool { return e.Text == "two" && e.Delivery == hub.Arrived })
		s.expect(": arrived")
	})
}

func TestAMentionIsNoticedInTheBackground(t *testing.T) {
	withScreen(t, func(s screen) {
		s.send(tea.BlurMsg{})
		s.bob.Type("hello", "ann, secret")
		s.ann.See("secret")
		if _, alert := s.read(); !strings.HasPrefix(alert, "\a\x1b]9;") || strings.Contains(alert, "secret") || !strings.HasPrefix(s.title(), "(@2) lobby") {
			t.Errorf("the alert is %q, and the title %q", alert, s.title())
		}
		if s.send(tea.FocusMsg{}); !strings.HasPrefix(s.title(), "lobby") {
			t.Errorf("the title stays %q", s.title())
		}
	})
}

func TestEveryRowOfALinkLeadsToAllOfIt(t *testing.T) {
	url := "https://example.org/" + strings.Repeat("a", 30)
	rows := linked("see "+url+"é.", 30, plain)
	if got := strings.Join(rows, ""); strings.Count(got, ansi.SetHyperlink(url+"%C3%A9")) != 2 || !strings.HasSuffix(ansi.Strip(got), url+"é.") {
		t.Errorf("got %q", rows)
	}
}
