package lab

import (
	"errors"
	"io"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"
)

func TestGoldenManifest(t *testing.T) {
	want := manifest{1, "class", "lab-0123abcd", []launchedNode{{1, 4001}, {7, 4007}}, "testdata"}
	if got, err := readManifest("testdata"); err != nil || !reflect.DeepEqual(got, want) {
		t.Errorf("got %+v, %v", got, err)
	}
	golden, _ := os.ReadFile("testdata/cluster.json")
	for _, tt := range [][3]string{
		{`"version": 1`, `"version": 2`, "later release"}, {"lab-0123abcd", "default", "is not as"},
		{"4007", "70000", "is not as"}, {"]", "", "is not as"},
	} {
		if _, err := parseManifest([]byte(strings.Replace(string(golden), tt[0], tt[1], 1))); err == nil || !strings.Contains(err.Error(), tt[2]) {
			t.Errorf("with %q for %q: %v", tt[1], tt[0], err)
		}
	}
}

func FuzzManifest(f *testing.F) {
	golden, _ := os.ReadFile("testdata/cluster.json")
	f.Add(golden)
	f.Fuzz(func(t *testing.T, data []byte) {
		if m, err := parseManifest(data); err == nil && (len(m.Nodes) == 0 || shellWord(m.Server) != m.Server || !strings.HasPrefix(m.Server, "lab-")) {
			t.Errorf("took %+v", m)
		}
	})
}

func TestLaunchReplacesOnlyItsOwnFiles(t *testing.T) {
	t.Setenv("PATH", "") // so no tmux is asked
	dir := t.TempDir()
	launch := func(g Graph) error {
		return Launch{Graph: g, Values: 1, Dir: dir, BasePort: BasePort, WriteOnly: true}.Run(t.Context(), io.Discard)
	}
	save := func(name, text string) string {
		if err := os.WriteFile(filepath.Join(dir, name), []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
		return filepath.Join(dir, name)
	}
	own := save(launchScript, "mine")
	if err := launch(Graph{Nodes: 1}); !errors.Is(err, ErrUsage) || os.Remove(own) != nil {
		t.Fatalf("in a directory of the user's: %v", err)
	}
	for _, src := range []Graph{{Nodes: 1}, {Nodes: 12, Edges: 20}} {
		want, _ := src.load()
		err := launch(src)
		if got, _ := readDOT(filepath.Join(dir, graphFile)); err != nil || !reflect.DeepEqual(got, want) {
			t.Fatalf("wrote %v, %v", got, err)
		}
	}

	const edited = "graph { 7 [label=mine]; 7 -- 70000 }"
	save("notes", "")
	if err := launch(Graph{File: save(graphFile, edited)}); err != nil {
		t.Fatal(err)
	}
	var names []string
	files, _ := os.ReadDir(dir)
	for _, f := range files {
		names = append(names, f.Name())
	}
	if !slices.Equal(names, []string{manifestFile, graphFile, launchScript, "node-7.sh", "node-70000.sh", "notes"}) {
		t.Errorf("left %v", names)
	}
	if got, _ := os.ReadFile(filepath.Join(dir, graphFile)); string(got) != edited {
		t.Errorf("the user's graph became %s", got)
	}
	if m, _ := readManifest(dir); !slices.Equal(m.Nodes, []launchedNode{{7, 4001}, {70000, 4002}}) {
		t.Errorf("ids too large for ports got %v", m.Nodes)
	}
}
