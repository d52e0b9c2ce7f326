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
