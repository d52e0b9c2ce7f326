package layout

import (
	"go/ast"
	"slices"
	"strings"
	"testing"
)

var (
	impurePackages = []string{"os", "syscall", "math/rand", "crypto/rand", "hash/maphash", "net", "golang.org/x/net", "golang.org/x/sys"}
	pureExceptions = []string{"math/rand/v2", "net/netip"}
	clockReads     = []string{
		"time.Now", "time.Since", "time.Until", "time.Sleep", "time.After", "time.AfterFunc",
		"time.NewTimer", "time.NewTicker", "time.Tick", "context.WithTimeout", "context.WithDeadline",
	}
	randomTypes = []string{"Rand", "Source", "PCG", "ChaCha8", "Zipf"}
)

// impurities lists f's uses of a socket, a goroutine, a clock or a global random source.
func impurities(f file) (found []string) {
	paths := map[string]string{}
	for imported, name := range f.imports {
		paths[name] = imported
		if under(imported, impurePackages...) && !under(imported, pureExceptions...) || name == "." {
			found = append(found, "an import of "+imported)
		}
	}
	ast.Inspect(f.syntax, func(n ast.Node) bool {
		switch n := n.(type) {
		case *ast.GoStmt, *ast.SelectStmt:
			found = append(found, "a goroutine")
		case *ast.SelectorExpr:
			x, ok := n.X.(*ast.Ident)
			if !ok {
				break
			}
			pkg, name := paths[x.Name], n.Sel.Name
			global := pkg == "math/rand/v2" && !strings.HasPrefix(name, "New") && !slices.Contains(randomTypes, name)
			if use := pkg + "." + name; global || slices.Contains(clockReads, use) || use == "sync.WaitGroup" {
				found = append(found, use)
			}
		}
		return true
	})
	return found
}

// The simulator replays a seed exactly only while this holds.
func TestProtocolCodeIsPure(t *testing.T) {
	src := read(t)
	var protocol []string
	for dir := range src {
		if layer(dir) > layer(".") && !under(dir, "internal/link/udp") {
			protocol = append(protocol, dir)
		}
	}
	for _, f := range src.reach(protocol...) {
		for _, use := range impurities(f) {
			t.Errorf("%s is protocol code, but has %s", f.path, use)
		}
	}
}

func TestImpuritiesAreFound(t *testing.T) {
	got := impurities(parse(t, "p.go", `package p
		import ("math/rand/v2"; "net"; "net/netip"; clock "time")
		func f(r *rand.Rand, d clock.Duration) { go f(rand.New(nil), rand.N(clock.Since(t))) }`))
	want := []string{"an import of net", "a goroutine", "math/rand/v2.N", "time.Since"}
	if !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}
