package layout

import (
	"go/ast"
	"go/parser"
	"go/token"
	"io/fs"
	"os"
	"path"
	"slices"
	"strconv"
	"strings"
	"testing"
)

const module = "github.com/clique-mesh/clique"

// layers lists directories from the top down. One may import those of its own
// row and of later rows. Test support and helpers stand beside them.
var layers = [][]string{
	{"cmd"},
	{"integration"},
	{"apps", "examples"},
	{"metrics", "cliquetest", "state", "request"},
	{"."},
	{"internal/stack"},
	{"membership"},
	{"transport"},
	{"idgen", "repair", "session", "causal"},
	{"internal/link"},
	{"internal/wire"},
}

// A file is one source file that is not a test, for whichever system.
type file struct {
	path    string
	syntax  *ast.File
	imports map[string]string // from import path to local name
}

// source holds the module's files by directory.
type source map[string][]file

func read(t *testing.T) source {
	t.Helper()
	src, root := source{}, os.DirFS("../../..")
	err := fs.WalkDir(root, ".", func(name string, d fs.DirEntry, err error) error {
		switch {
		case err != nil:
			return err
		case d.IsDir() && name != "." && (d.Name() == "testdata" || d.Name()[0] == '.'):
			return fs.SkipDir
		case path.Ext(name) != ".go" || strings.HasSuffix(name, "_test.go"):
			return nil
		}
		text, err := fs.ReadFile(root, name)
		if err == nil {
			src[path.Dir(name)] = append(src[path.Dir(name)], parse(t, name, string(text)))
		}
		return err
	})
	if err != nil || len(src["."]) == 0 {
		t.Fatal("cannot read the module:", err)
	}
	return src
}

func parse(t *testing.T, name, text string) file {
	t.Helper()
	syntax, err := parser.ParseFile(token.NewFileSet(), name, text, parser.SkipObjectResolution)
	if err != nil {
		t.Fatal(err)
	}
	f := file{name, syntax, map[string]string{}}
	for _, spec := range syntax.Imports {
		imported, _ := strconv.Unquote(spec.Path.Value)
		f.imports[imported] = path.Base(strings.TrimSuffix(imported, "/v2"))
		if spec.Name != nil {
			f.imports[imported] = spec.Name.Name
		}
	}
	return f
}

// under says whether name is one of dirs, or below one.
func under(name string, dirs ...string) bool {
	return slices.ContainsFunc(dirs, func(dir string) bool { return name == dir || strings.HasPrefix(name, dir+"/") })
}

// own returns the directory of an import, if it is in this module.
func own(imported string) (dir string, ok bool) {
	return path.Clean("." + strings.TrimPrefix(imported, module)), under(imported, module)
}

// reach returns the files of dirs, and of all that they import within the module.
func (src source) reach(dirs ...string) []file {
	var files []file
	for i := 0; i < len(dirs); i++ {
		for _, f := range src[dirs[i]] {
			files = append(files, f)
			for imported := range f.imports {
				if dir, ok := own(imported); ok && !slices.Contains(dirs, dir) {
					dirs = append(dirs, dir)
				}
			}
		}
	}
	return files
}

func layer(dir string) int {
	return slices.IndexFunc(layers, func(row []string) bool { return under(dir, row...) })
}

func TestImportsPointDown(t *testing.T) {
	src := read(t)
	for dir := range src {
		if layer(dir) < 0 && !under(dir, "internal") {
			t.Errorf("%s is public, and has no place in the layers", dir)
		}
		for _, f := range src.reach(dir) {
			if l := layer(path.Dir(f.path)); l >= 0 && l < layer(dir) {
				t.Errorf("%s depends on %s, which is above it", dir, path.Dir(f.path))
				break
			}
		}
	}
}

// Beside the protocol's own parts, internal holds only the two trees of test support.
func TestInternalHoldsOnlyTheProtocol(t *testing.T) {
	src := read(t)
	shipped := map[string]bool{}
	for _, f := range src.reach(".") {
		shipped[path.Dir(f.path)] = true
	}
	for dir := range src {
		if support := under(dir, "internal/sim", "internal/testbed"); under(dir, "internal") && support == shipped[dir] {
			t.Errorf("%s: test support is %v, and part of the library is %v", dir, support, shipped[dir])
		}
	}
}

func TestLibraryHasNoHeavyDependencies(t *testing.T) {
	heavy := []string{
		"charm.land", "github.com/charmbracelet", "github.com/spf13", "github.com/prometheus",
		"golang.org/x/term", "flag", "net/http", "testing",
	}
	for _, f := range read(t).reach(".") {
		for imported := range f.imports {
			if under(imported, heavy...) {
				t.Errorf("%s imports %s, and so would every user of the library", f.path, imported)
			}
		}
	}
}

// A small build can then leave the gateway out by dropping one command.
func TestOnlyTheGatewayImportsXMPP(t *testing.T) {
	const gateway = "apps/chat/xmpp"
	for dir, files := range read(t) {
		for _, f := range files {
			for imported := range f.imports {
				if under(imported, "mellium.im", module+"/"+gateway) && dir != gateway && f.path != "cmd/clique/xmpp.go" {
					t.Errorf("%s imports %s", f.path, imported)
				}
			}
		}
	}
}

func TestApplicationsUseOnlyThePublicAPI(t *testing.T) {
	for dir, files := range read(t) {
		if !under(dir, "apps", "examples", "state", "request", "metrics", "cmd/clique/internal/lab", "cmd/clique/internal/pipe") {
			continue
		}
		for _, f := range files {
			for imported := range f.imports {
				if target, ok := own(imported); ok && (under(target, "internal", "cmd/internal") || layer(target) > layer(".")) {
					t.Errorf("%s imports %s", f.path, target)
				}
			}
		}
	}
}

func TestCheckerSharesNothing(t *testing.T) {
	for _, f := range read(t).reach("internal/sim/check") {
		if !under(f.path, "internal/sim/check") {
			t.Errorf("the checker depends on %s", f.path)
		}
	}
}
