package compat

import (
	"go/types"
	"os"
	"slices"
	"strings"
	"testing"

	"golang.org/x/exp/apidiff"
	"golang.org/x/tools/go/packages"
)

const module = "github.com/clique-mesh/clique"

// layers are the packages in which a name may change if it needs a type from internal/.
var layers = []string{"membership", "transport", "idgen", "repair", "session", "causal"}

func TestAPI(t *testing.T) {
	eachRelease(t, func(t *testing.T, old *version) {
		was := importable(t, old)
		is := importable(t, today)
		for path, pkg := range was {
			if is[path] == nil {
				t.Errorf("the package %s is gone", path)
				continue
			}
			for _, change := range apidiff.Changes(pkg, is[path]).Changes {
				if !change.Compatible && !mayChange(pkg, change.Message) {
					t.Errorf("%s.%s", pkg.Name(), change.Message)
				}
			}
		}
	})
}

// importable returns the packages of a version that another module can import, by path.
func importable(t *testing.T, v *version) map[string]*types.Package {
	cfg := &packages.Config{Context: t.Context(), Dir: v.tree, Mode: packages.NeedName, Env: append(os.Environ(), "CGO_ENABLED=0")}
	all, err := packages.Load(cfg, "./...")
	must(t, err)
	var paths []string
	for _, p := range all {
		if p.Name != "main" && !isInternal(p.PkgPath) && !strings.HasPrefix(p.PkgPath, module+"/integration") {
			paths = append(paths, p.PkgPath)
		}
	}
	cfg.Mode |= packages.NeedTypes
	public, err := packages.Load(cfg, paths...)
	must(t, err)
	byPath := map[string]*types.Package{}
	for _, p := range public {
		byPath[p.PkgPath] = p.Types
	}
	if packages.PrintErrors(public) > 0 || byPath[module] == nil {
		t.Fatalf("cannot load the packages of %s", v.name)
	}
	return byPath
}

func isInternal(path string) bool { return strings.Contains(path+"/", "/internal/") }

// mayChange judges a message of apidiff, such as "(*Queue).Stamp: removed", about a released package.
func mayChange(pkg *types.Package, message string) bool {
	if !slices.Contains(layers, strings.TrimPrefix(pkg.Path(), module+"/")) {
		return false
	}
	subject := message[:strings.IndexAny(message, ":,")]
	name, member, _ := strings.Cut(strings.NewReplacer("(*", "", ")", "").Replace(subject), ".")
	object := pkg.Scope().Lookup(name)
	if object == nil {
		return false
	}
	// A method that was added to an interface is not found here, and is judged by that interface.
	if found, _, _ := types.LookupFieldOrMethod(object.Type(), true, pkg, member); found != nil {
		return needsInternal(found.Type())
	}
	if _, isType := object.(*types.TypeName); isType {
		return needsInternal(object.Type().Underlying())
	}
	return needsInternal(object.Type())
}

// needsInternal reports whether the exported parts of a type name a type from internal/.
func needsInternal(t types.Type) (needs bool) {
	if s, ok := t.(*types.Struct); ok {
		return slices.ContainsFunc(slices.Collect(s.Fields()), func(f *types.Var) bool { return f.Exported() && needsInternal(f.Type()) })
	}
	types.TypeString(t, func(p *types.Package) string {
		needs = needs || isInternal(p.Path())
		return ""
	})
	return needs
}

func TestOnlyNamesThatNeedInternalTypesMayChange(t *testing.T) {
	eachRelease(t, func(t *testing.T, old *version) {
		if old != releases[0] {
			return // the examples are names of the first release
		}
		was := importable(t, old)
		for _, c := range []struct {
			pkg, message string
			want         bool
		}{
			{"/causal", "(*Queue).Stamp: removed", true},
			{"/causal", "(*Queue).Owes: removed", false},
			{"/causal", "Config.Packet: removed", true},
			{"/causal", "Config.Members: removed", false},
			{"/causal", "Queue: removed", false},
			{"/causal", "New: removed", false},
			{"/membership", "Transport.Thaw: added", true},
			{"/session", "Inbox.Thaw: added", false},
			{"", "Network.Open: removed", false},
		} {
			if got := mayChange(was[module+c.pkg], c.message); got != c.want {
				t.Errorf("in clique%s, %q is allowed: %t", c.pkg, c.message, got)
			}
		}
	})
}
