package compat

import (
	"fmt"
	"testing"
)

func TestMixedChat(t *testing.T) {
	eachRelease(t, func(t *testing.T, old *version) {
		for _, env := range [][]string{nil, {"CLIQUE_PASSWORD=correct horse"}} {
			was := newHost(t, old)
			was.env = env
			is := was.otherUser().upgraded()
			// Each version has stored a line that the other must catch up on.
			was.start("clique chat r --name ann").finish("said before, by the release\n")
			is.start("clique chat r --name bob").finish("said before, by today's tree\n")

			ann, bob := was.start("clique chat r --name ann"), is.start("clique chat r --name bob")
			ann.await(`<bob#\w+> said before`)
			bob.await(`<ann#\w+> said before`)
			fmt.Fprintln(ann.stdin, "a question")
			bob.await(`<ann#\w+> a question`)
			fmt.Fprintln(bob.stdin, "an answer")
			ann.await(`<bob#\w+> an answer`)
		}
	})
}

// A release that cannot read a private message still carries it, and its receipt.
func TestMixedChatCarriesWhatIsNew(t *testing.T) {
	eachRelease(t, func(t *testing.T, old *version) {
		was := newHost(t, old)
		bob, cy := was.otherUser().upgraded(), was.otherUser().upgraded()
		ann := was.start("clique chat r --name ann --fail-after 10m")
		visits := 0
		visit := func(h host, name, sees, input string) {
			chat := h.start("clique chat r --fail-after 10m --name " + name)
			chat.await(sees)
			visits++
			fmt.Fprintf(chat.stdin, "%s\nvisit %d\n", input, visits)
			ann.await(fmt.Sprint("visit ", visits))
			chat.finish("")
		}
		visit(cy, "cy", `ann#`, "a question")
		visit(bob, "bob", `visit 1`, "/msg cy a secret\n/reply \"question\" an answer")
		ann.await(`<bob#\w+> \[cy\S*: a question\] an answer`)
		visit(cy, "cy", `\(private to cy#\w+\) <bob#\w+> a secret`, "bye")
		visit(bob, "bob", `arrived`, "bye")
	})
}

// With two voters, the majority needs both versions.
func TestMixedRegister(t *testing.T) {
	eachRelease(t, func(t *testing.T, old *version) {
		was := newHost(t, old)
		is := was.upgraded()
		was.start("clique register serve r --voters a,b --name a --state a")
		is.start("clique register serve r --voters a,b --name b --state b")
		for _, pair := range [][2]host{{was, is}, {is, was}} {
			writer, reader := pair[0], pair[1]
			watch := reader.start("clique register watch r")
			writer.run("clique register set r --timeout 1m", writer.version.name)
			watch.await(writer.version.name)
		}
	})
}
