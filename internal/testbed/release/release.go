// Package release lists the released commits, and rebuilds them from git history.
// The guards of "make compat" and the benchmark compare today's tree with them.
package release

import (
	"archive/zip"
	"bytes"
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
)

// Commits lists every release, the oldest first. To make a release, add its commit.
var Commits = []string{
	"f527a47bb85c977127eee60de9eefee9a65b3f2c",
}

// Latest returns the commit of the newest release.
func Latest() string { return Commits[len(Commits)-1] }

// Tree returns a folder with the source of a commit. The folder is in the user's
// cache and never moves, so Go's own cache makes a second build cheap.
// The working directory must be in a clone that has the commit.
func Tree(ctx context.Context, commit string) (string, error) {
	cache, err := os.UserCacheDir()
	if err != nil {
		return "", err
	}
	tree := filepath.Join(cache, "clique", "releases", commit)
	if exists(tree) {
		return tree, nil
	}
	if err := unpack(ctx, commit, tree); err != nil && !exists(tree) { // another process may have been faster
		return "", fmt.Errorf("cannot get the release %.7s from git (a shallow clone needs git fetch --unshallow): %w", commit, err)
	}
	return tree, nil
}

// Build compiles the command pkg, such as ./cmd/clique, of a commit, and returns the program's path.
func Build(ctx context.Context, commit, pkg string) (string, error) {
	tree, err := Tree(ctx, commit)
	if err != nil {
		return "", err
	}
	program := filepath.Join(tree, "bin", filepath.Base(pkg))
	_, err = output(ctx, tree, "go", "build", "-buildvcs=false", "-o", program, pkg)
	return program, err
}

// unpack makes the tree appear whole or not at all.
func unpack(ctx context.Context, commit, tree string) error {
	top, err := output(ctx, "", "git", "rev-parse", "--show-toplevel")
	if err != nil {
		return err
	}
	archive, err := output(ctx, strings.TrimSpace(string(top)), "git", "archive", "--format=zip", commit)
	if err != nil {
		return err
	}
	files, err := zip.NewReader(bytes.NewReader(archive), int64(len(archive)))
	if err != nil {
		return err
	}
	if err := os.MkdirAll(filepath.Dir(tree), 0o777); err != nil {
		return err
	}
	partial, err := os.MkdirTemp(filepath.Dir(tree), "partial")
	if err != nil {
		return err
	}
	defer os.RemoveAll(partial)
	if err := os.CopyFS(partial, files); err != nil {
		return err
	}
	return os.Rename(partial, tree)
}

func exists(path string) bool {
	_, err := os.Stat(path)
	return err == nil
}

func output(ctx context.Context, dir string, argv ...string) ([]byte, error) {
	var stderr bytes.Buffer
	cmd := exec.CommandContext(ctx, argv[0], argv[1:]...)
	cmd.Dir, cmd.Stderr = dir, &stderr
	cmd.Env = append(os.Environ(), "CGO_ENABLED=0") // as released
	out, err := cmd.Output()
	if err != nil {
		return nil, fmt.Errorf("%s: %w: %s", strings.Join(argv, " "), err, bytes.TrimSpace(stderr.Bytes()))
	}
	return out, nil
}
