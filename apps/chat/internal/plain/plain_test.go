package plain

import (
	"crypto/rand"
	"regexp"
	"slices"
	"strings"
	"testing"
	"testing/iotest"
	"testing/synctest"

	"github.com/clique-mesh/clique/apps/chat/internal/chattest"
	"github.com/clique-mesh/clique/apps/chat/internal/hub"
	"github.com/clique-mesh/clique/cliquetest"
)

func TestScan(t *testing.T) {
	for _, in := range []string{
		"a\n\né\n", "a\r\n\r\né\r\n", "a\r\ré", "\ufeffa\n\né",
		"\xff\xfea\x00\r\x00\n\x00\n\x00\xe9\x00", "\xfe\xff\x00a\x00\n\x00\n\x00\xe9",
	} {
		var got []string
		for line := range scan(iotest.OneByteReader(strings.NewReader(in))) {
			got = append(got, line.text)
		}
		if !slices.Equal(got, []string{"a", "", "é"}) {
			t.Errorf("%q gives %q", in, got)
		}
	}
}

var varying = regexp.MustCompile(`(?m)^\d\d:\d\d |#[a-z2-7]{4}`)

func TestAScriptReachesThoseWhoAreThere(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		net := cliquetest.NewNetwork()
		bob := chattest.Start(t, net, "bob", hub.Config{})
		bob.See("Nobody else")
		bob.Type("anybody?")
		bob.See("anybody?")

		var out, errs strings.Builder
		in := "caf\xe9\r\n" + strings.Repeat("x", 1<<20) + "\n/me waves\n/topic Water"
		ann := chattest.Start(t, net, "ann", hub.Config{})
		err := Run(t.Context(), ann.Hub, Config{In: strings.NewReader(in), Out: &out, Err: &errs, Room: chattest.Room})
		if err == nil || errs.String() != "clique: line 1 is not UTF-8; such bytes are sent as �\n"+
			"clique: line 2: not sent: the line has 1048576 bytes, and the most is 100000\n" {
			t.Errorf("Run gives %v, and reports %q", err, &errs)
		}
		const want = `-- You are in lobby as ann. /help lists the commands.
-- bob is here.
-- Catching up on 1 line that you missed.
(missed) <bob> anybody?
(delivered) <ann> caf�
(delivered) * ann waves
(delivered) -- ann set the topic: Water
`
		if got := varying.ReplaceAllString(out.String(), ""); got != want {
			t.Errorf("got\n%swant\n%s", got, want)
		}
		bob.See("Water")
	})
}

func TestALateFateGetsANotice(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		net := cliquetest.NewNetwork()
		ann := chattest.Start(t, net, "ann", hub.Config{})
		chattest.Start(t, net, "bob", hub.Config{})
		ann.See("bob#")
		chattest.Check(t, ann.Settle(t.Context()))
		net.Split("bob")
		var out strings.Builder
		chattest.Check(t, Run(t.Context(), ann.Hub, Config{In: strings.NewReader("hello\n"), Out: &out, Err: &out, Room: chattest.Room}))
		got := varying.ReplaceAllString(out.String(), "")
		if !strings.Contains(got, "(sending) <ann> hello\n") || !strings.Contains(got, "Your line “hello”: not confirmed by bob.\n") {
			t.Errorf("got\n%s", got)
		}
	})
}

func TestBacklog(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		files := chattest.Stored(t, t.TempDir(), 30)
		for backlog, want := range map[int]int{0: 30, 5: 5} {
			var out strings.Builder
			ann := chattest.Start(t, cliquetest.NewNetwork(), "ann", hub.Config{Store: files})
			chattest.Check(t, Run(t.Context(), ann.Hub, Config{In: strings.NewReader(""), Out: &out, Err: &out, Room: chattest.Room, Backlog: backlog}))
			if got := out.String(); strings.Count(got, "(earlier)") != want || !strings.Contains(got, "line 30\n") {
				t.Errorf("a backlog of %d gives\n%s", backlog, got)
			}
		}
	})
}

func TestAScriptWhispersRepliesAndSaves(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		net, dir := cliquetest.NewNetwork(), t.TempDir()
		bob := chattest.Start(t, net, "bob", hub.Config{})
		chattest.Check(t, bob.Share(t.Context(), chattest.Room, "", "map", 1<<20, rand.Reader))
		bob.Type("which way?")
		bob.See("Nobody else")
		net.SetRate(1_000_000)

		var out strings.Builder
		ann, done := chattest.Start(t, net, "ann", hub.Config{}), make(chan error)
		go func() {
			in := strings.NewReader("/reply bob north\n/msg bob psst\n/save map " + dir)
			done <- Run(t.Context(), ann.Hub, Config{In: in, Out: &out, Err: &out, Room: chattest.Room})
		}()
		bob.See("psst")
		chattest.Check(t, <-done)
		got := varying.ReplaceAllString(out.String(), "")
		for _, want := range []string{
			"(missed) * bob shares map (1.0 MiB)\n", "(delivered) <ann> [bob: which way?] north\n",
			"(arrived) (private to bob) <ann> psst\n", "% of 1.0 MiB.\n", "-- Saved map as ",
		} {
			if !strings.Contains(got, want) {
				t.Errorf("no %q in\n%s", want, got)
			}
		}

		net.SetRate(0)
		cy := chattest.Start(t, net, "cy", hub.Config{})
		cy.See("shares map")
		bob.Hub.Close()
		if err := Run(t.Context(), cy.Hub, Config{In: strings.NewReader("/save map " + dir), Out: &out, Err: &out, Room: chattest.Room}); err == nil {
			t.Error("a file that nobody has is no error")
		}
	})
}
