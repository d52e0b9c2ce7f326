package compat

import (
	"fmt"
	"net/http"
	"regexp"
	"slices"
	"strings"
	"testing"
)

var (
	// A stored line as plain mode replays it, without its time.
	earlierLine = regexp.MustCompile(`\(earlier\) .*`)
	// The reader's own line in the answer to /who: a fingerprint and a nickname.
	ownLine = regexp.MustCompile(`\w{26} +\S+#\w+ \(you\)`)
	// A visitor's name in the page's events.
	ownName = regexp.MustCompile(`"nick":"cat","tag":"\w+"`)
)

func TestStoredChat(t *testing.T) {
	eachRelease(t, func(t *testing.T, old *version) {
		open := newHost(t, old)
		private := open // the same user, and a room of the same name
		private.env = []string{"CLIQUE_PASSWORD=correct horse"}
		open.start("clique chat r").finish("/nick ann\n")
		converse(open, "open")
		converse(private, "private")
		want := [][]string{recall(open), recall(private)}
		if len(want[0]) < storedLines || len(want[1]) < storedLines {
			t.Fatalf("the release recalls only %q", want)
		}

		// The second time reads whatever the first has migrated, and added.
		for run := range 2 {
			for i, h := range []host{open.upgraded(), private.upgraded()} {
				if got := recall(h); !slices.Equal(got, want[i]) {
					t.Fatalf("run %d recalls\n%s\nand the release\n%s", run, strings.Join(got, "\n"), strings.Join(want[i], "\n"))
				}
				h.start("clique chat r").finish("one more\n")
				want[i] = append(want[i], "(earlier) <"+strings.Fields(want[i][0])[1]+"> one more")
			}
		}
	})
}

const storedLines = 30

// converse fills a history with every kind of line, from its owner and from somebody else.
func converse(h host, topic string) {
	ann := h.start("clique chat r --fail-after 10m")
	fmt.Fprintf(ann.stdin, "/topic %s\n/me waves\nnaïve 日本語 🙂\n%s\n", topic, strings.Repeat("x", 2000))
	ann.await("xxx")
	bob := h.otherUser().start("clique chat r --name bob --fail-after 10m")
	for i := range storedLines {
		fmt.Fprintf(bob.stdin, "%s line %d\n", topic, i)
	}
	ann.await(fmt.Sprint("line ", storedLines-1))
	bob.finish("")
	ann.finish("")
}

// recall returns who the user is, and then the history that the chat replays.
func recall(h host) []string {
	h.t.Helper()
	chat := h.start("clique chat r")
	out := chat.finish("/who\n")
	if !ownLine.MatchString(out) {
		h.t.Fatalf("%s does not say who the user is: %v", h.version.name, chat)
	}
	return append([]string{ownLine.FindString(out)}, earlierLine.FindAllString(out, -1)...)
}

// A visitor's key derives from the host's key and from a secret that the browser has stored.
func TestStoredVisitorKeepsItsIdentity(t *testing.T) {
	eachRelease(t, func(t *testing.T, old *version) {
		name := func(h host) string {
			chat := h.start("clique chat r --web 8080")
			defer chat.stop()
			v := h.visit(chat)
			v.call(http.MethodPost, "enter", `{"nick":"cat"}`)
			return ownName.FindString(v.await(`"nick":"cat"`))
		}
		h := newHost(t, old)
		if was, is := name(h), name(h.upgraded()); was == "" || is != was {
			t.Errorf("the visitor was %s, and is %s", was, is)
		}
	})
}

func TestStoredRegister(t *testing.T) {
	eachRelease(t, func(t *testing.T, old *version) {
		serve := func(h host, voters ...string) (kill func()) {
			var all []*process
			for _, name := range voters {
				all = append(all, h.start("clique register serve r --voters a,b,c --name "+name+" --state "+name))
			}
			return func() {
				for _, p := range all {
					p.kill()
				}
			}
		}
		// read returns the value and its epoch.
		read := func(h host, value string) string {
			watch := h.start("clique register watch r --json")
			defer watch.stop()
			watch.await(value)
			return watch.await(`"epoch":\d+`)
		}

		h := newHost(t, old)
		kill := serve(h, "a", "b")
		h.run("clique register set r first --timeout 1m")
		h.run("clique register set r second --timeout 1m")
		epoch := read(h, "second")
		kill()

		h = h.upgraded()
		kill = serve(h, "a", "b")
		if got := h.run("clique register get r --timeout 1m"); got != "second\n" {
			t.Fatalf("the register holds %q", got)
		}
		if got := read(h, "second"); got != epoch {
			t.Errorf("the value had %s, and has %s", epoch, got)
		}
		h.run("clique register set r third --timeout 1m")
		kill()
		serve(h, "b", "c")
		if got := h.run("clique register get r --timeout 1m"); got != "third\n" {
			t.Errorf("after a change and a restart the register holds %q", got)
		}
	})
}
