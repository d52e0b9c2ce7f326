package compat

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"sync"
	"testing"

	"github.com/clique-mesh/clique/internal/testbed/nstest"
	"github.com/clique-mesh/clique/internal/testbed/release"
	"github.com/clique-mesh/clique/internal/testbed/tier"
)

// A version is today's tree or a release.
type version struct {
	name  string
	tree  string
	build func(command string) (path string, err error)
}

var (
	today    *version
	releases []*version
	// errNoHistory says why a release is missing.
	errNoHistory error
)

func TestMain(m *testing.M) {
	flag.Parse()
	if !testing.Short() {
		findVersions()
	}
	code := nstest.Run(m)
	if binDir != "" {
		_ = os.RemoveAll(binDir)
	}
	os.Exit(code)
}

// findVersions also fetches their modules, while there is still a network.
func findVersions() {
	today = &version{"today", "../..", once(buildToday)}
	for _, commit := range release.Commits {
		tree, err := release.Tree(context.Background(), commit)
		if err != nil {
			errNoHistory = errors.Join(errNoHistory, err)
			continue
		}
		releases = append(releases, &version{commit[:7], tree, once(func(command string) (string, error) {
			return release.Build(context.Background(), commit, "./cmd/"+command)
		})})
	}
	for _, v := range append(releases, today) {
		_ = exec.Command("go", "list", "-C", v.tree, "-deps", "./...").Run() // the build reports any failure
	}
}

// binDir holds today's commands once they are built.
var binDir string

func buildToday(command string) (path string, err error) {
	if binDir == "" {
		if binDir, err = os.MkdirTemp("", "clique-compat"); err != nil {
			return "", err
		}
	}
	path = filepath.Join(binDir, command)
	cmd := exec.Command("go", "build", "-C", today.tree, "-buildvcs=false", "-o", path, "./cmd/"+command)
	cmd.Env = append(os.Environ(), "CGO_ENABLED=0") // as released
	if out, err := cmd.CombinedOutput(); err != nil {
		return "", fmt.Errorf("go build: %w\n%s", err, out)
	}
	return path, nil
}

// once makes build run for one command at a time, and no more after it has succeeded.
func once(build func(command string) (string, error)) func(string) (string, error) {
	var mu sync.Mutex
	built := map[string]string{}
	return func(command string) (string, error) {
		mu.Lock()
		defer mu.Unlock()
		if built[command] == "" {
			path, err := build(command)
			if err != nil {
				return "", err
			}
			built[command] = path
		}
		return built[command], nil
	}
}

// program returns the path of this version's clique or clique-soak.
func (v *version) program(t *testing.T, command string) string {
	t.Helper()
	path, err := v.build(command)
	must(t, err)
	return path
}

// eachRelease runs a guard once for every release. A guard that cannot get one fails.
func eachRelease(t *testing.T, guard func(t *testing.T, old *version)) {
	tier.Long(t)
	nstest.Require(t, "go", "ip", "nft")
	must(t, errNoHistory)
	t.Parallel()
	for _, old := range releases {
		t.Run(old.name, func(t *testing.T) { guard(t, old) })
	}
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
