package store

import (
	"bytes"
	"crypto/ed25519"
	"errors"
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/clique-mesh/clique/apps/chat/internal/record"
	"github.com/clique-mesh/clique/apps/chat/internal/text"
)

var update = flag.Bool("update", false, "rewrite the golden files")

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func lobby(dir string) *History { return must(Open(dir)).History("lobby", record.Scope("lobby", "")) }

// lines are unsigned, since the store does not verify.
func lines(run byte, n int, body string) (ls []*record.Line) {
	for i := range n {
		ls = append(ls, &record.Line{Kind: record.Say, Run: [8]byte{run}, Seq: uint64(i), Nick: "ann", Text: body})
	}
	return ls
}

func load(t *testing.T, h *History) record.History {
	t.Helper()
	past, report, err := h.Load()
	if report != "" || err != nil {
		t.Fatal(report, err)
	}
	return past
}

func TestGoldenDirectory(t *testing.T) {
	const golden = "testdata/v1"
	if *update {
		check(t, os.RemoveAll(golden))
		s := must(Open(golden))
		a := record.NewAuthor(must(s.Key()), "open lobby", [8]byte{1})
		var past record.History
		for _, body := range []string{"forgotten", "héllo", "bye"} {
			past.Lines = append(past.Lines, a.Write(time.Unix(1.8e9, 0), 0, record.Say, "ann", body))
		}
		forget(&past, 2)
		check(t, errors.Join(s.SetNick("ann"), lobby(golden).write(past), os.Remove(golden+"/lock")))
	}
	dir := t.TempDir()
	check(t, os.CopyFS(dir, os.DirFS(golden)))
	s, past := must(Open(dir)), load(t, lobby(dir))
	if len(past.Lines) != 2 || past.Forgotten.Spans() != 1 || must(s.Nick()) != "ann" {
		t.Fatalf("read %+v", past)
	}
	if l := past.Lines[0]; l.Text != "héllo" || !l.Verify("open lobby") || !bytes.Equal(l.Key[:], must(s.Key())[ed25519.SeedSize:]) {
		t.Errorf("read %+v", l)
	}
}

func TestFilesArePrivateAndStayInside(t *testing.T) {
	dir := filepath.Join(t.TempDir(), "state")
	s := must(Open(dir))
	must(s.Key())
	paths := make(map[string]bool)
	for _, name := range [][2]string{{"lobby", ""}, {"Lobby", ""}, {"lobby", "secret"}, {"../../x", ""}, {strings.Repeat("é", 200), ""}} {
		h := s.History(name[0], record.Scope(name[0], name[1]))
		must(h.Append(lines(1, 1, "hi")))
		if paths[strings.ToLower(h.path)] || filepath.Dir(h.path) != dir {
			t.Errorf("%q is stored at %s", name, h.path)
		}
		paths[strings.ToLower(h.path)] = true
	}
	for _, path := range append(must(filepath.Glob(dir+"/*")), dir) {
		if mode := must(os.Stat(path)).Mode(); mode&0o077 != 0 && runtime.GOOS != "windows" {
			t.Errorf("%s has mode %v", path, mode)
		}
	}
}

func TestInstancesShareADirectory(t *testing.T) {
	dir := t.TempDir()
	var keys [4]ed25519.PrivateKey
	var all sync.WaitGroup
	for i := range keys {
		all.Go(func() {
			keys[i] = must(must(Open(dir)).Key())
			for _, l := range lines(byte(i/2), 25, "hi") { // each line is stored by two
				must(lobby(dir).Append([]*record.Line{l}))
			}
		})
	}
	all.Wait()
	if n := len(load(t, lobby(dir)).Lines); n != 50 {
		t.Errorf("%d lines", n)
	}
	for _, key := range keys {
		if !key.Equal(keys[0]) {
			t.Error("two identities")
		}
	}
}

func TestDamageIsReportedAndKept(t *testing.T) {
	for name, c := range map[string]struct {
		damage func([]byte) []byte
		intact int
	}{
		"killed while writing": {func(b []byte) []byte { return b[:len(b)-20] }, 3},
		"flipped bit":          {func(b []byte) []byte { b[40] ^= 1; return b }, 3},
		"no header":            {func(b []byte) []byte { b[0] = 'x'; return b }, 4},
		"zeroed":               {func(b []byte) []byte { return make([]byte, len(b)) }, 1},
	} {
		t.Run(name, func(t *testing.T) {
			h := lobby(t.TempDir())
			for round := 1; round <= 2; round++ {
				_ = os.Remove(h.path)
				must(h.Append(lines(1, 3, "hi")))
				check(t, os.WriteFile(h.path, c.damage(must(os.ReadFile(h.path))), 0o600))
				must(h.Append(lines(2, 1, "from an instance that was running already")))
				damaged, kept := must(os.ReadFile(h.path)), fmt.Sprint(h.path, ".damaged-", round)
				past, report, err := h.Load()
				if err != nil || !strings.Contains(report, kept) || !bytes.Equal(must(os.ReadFile(kept)), damaged) {
					t.Fatal(report, err)
				}
				if len(past.Lines) != c.intact || len(load(t, h).Lines) != c.intact {
					t.Errorf("recovered %d lines", len(past.Lines))
				}
			}
		})
	}
}

func TestWhatCannotBeReadIsLeftAlone(t *testing.T) {
	dir := t.TempDir()
	s, h := must(Open(dir)), lobby(dir)
	files := map[string]string{h.path: "clique-chat-history 2\nnew\n", dir + "/key": "clique-chat-key 1\nAAAA\n", dir + "/nick": ""}
	for path, content := range files {
		check(t, os.WriteFile(path, []byte(content), 0o600))
	}
	if _, _, err := h.Load(); !errors.Is(err, errNewer) {
		t.Errorf("a newer history gives %v", err)
	}
	if _, err := s.Key(); err == nil || s.SetNick("ann") == nil {
		t.Error("damage is not reported")
	}
	for path, content := range files {
		if string(must(os.ReadFile(path))) != content {
			t.Errorf("%s was changed", path)
		}
	}
}

func TestAFileSavedOnWindowsIsIntact(t *testing.T) {
	h := lobby(t.TempDir())
	must(h.Append(lines(1, 3, "hi")))
	check(t, os.WriteFile(h.path, []byte("\ufeff"+strings.ReplaceAll(string(must(os.ReadFile(h.path))), "\n", "\r\n\r\n")), 0o600))
	if n := len(load(t, h).Lines); n != 3 {
		t.Errorf("%d lines", n)
	}
}

func TestSizeIsBounded(t *testing.T) {
	h := lobby(t.TempDir())
	all := lines(1, 3000, strings.Repeat("x", text.MaxLine))
	all[0].Kind = record.Topic
	must(h.Append(all[:2000]))
	must(h.Append(all[2000:]))
	if size := must(os.Stat(h.path)).Size(); size > h.store.limits.HistoryBytes {
		t.Errorf("%d bytes", size)
	}
	past := load(t, h)
	if past.Lines[0].Kind != record.Topic || *past.Lines[len(past.Lines)-1] != *all[2999] || !past.Forgotten.Has(all[1].ID()) {
		t.Error("compacting lost the topic, the newest line or the memory of old ones")
	}
}
