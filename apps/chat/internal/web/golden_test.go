package web

import (
	"flag"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/clique-mesh/clique/apps/chat/internal/chattest"
	"github.com/clique-mesh/clique/apps/chat/internal/hub"
	"github.com/clique-mesh/clique/apps/chat/internal/store"
	"github.com/clique-mesh/clique/cliquetest"
	"github.com/clique-mesh/clique/internal/testbed/nstest"
)

var update = flag.Bool("update", false, "rewrite the golden files")

// The golden directory has every table, and every kind of record in its history.
func TestGoldenDirectory(t *testing.T) {
	const golden, input = "testdata/v1", `{"id":"0123456789abcdef0123456789abcdef","room":"lobby","text":"/msg ann psst"}`
	nstest.Require(t)
	run := func(net *cliquetest.Network, dir string) (served, *chattest.Host) {
		files, err := store.Open(dir)
		chattest.Check(t, err)
		ann := chattest.Start(t, net, "ann", hub.Config{Store: files})
		return start(t, ann, ":0", chattest.Room), ann
	}
	if *update {
		chattest.Check(t, os.RemoveAll(golden))
		net := cliquetest.NewNetwork()
		s, ann := run(net, golden)
		bob := chattest.Start(t, net, "bob", hub.Config{})
		chattest.Check(t, bob.Share(t.Context(), chattest.Room, "", "map", 1, strings.NewReader("x")))
		ann.See("shares")
		bob.Hub.Close()
		s.expect(t, 200, "", "POST", "enter", `{"nick":"cy"}`)
		s.expect(t, 200, "", "POST", "input", input)
		ann.Type("/save map /", "/ignore bob")
		ann.See("psst")
		ann.Hub.Close()
		chattest.Check(t, os.Remove(filepath.Join(golden, "lock")))
		chattest.Check(t, os.RemoveAll(filepath.Join(golden, "files")))
	}

	dir := t.TempDir()
	chattest.Check(t, os.CopyFS(dir, os.DirFS(golden)))
	s, ann := run(cliquetest.NewNetwork(), dir)
	s.expect(t, 200, `{"room":"lobby"}`, "POST", "input", input) // the link and the visitor are known
	if feed := s.expect(t, 200, `"delivery":"arrived"`, "GET", "events", ""); strings.Count(feed, "psst") != 1 {
		t.Errorf("the feed is %s", feed)
	}
	ann.Type("/ignore")
	ann.See("You ignore bob#")
	ann.See("Going on with map")
}
