package lab

import (
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"

	"github.com/clique-mesh/clique"
)

// DefaultDir is where a launch writes.
const DefaultDir = "clique-lab"

const (
	manifestVersion = 1
	manifestFile    = "cluster.json"
	graphFile       = "graph.dot"
	launchScript    = "launch.sh"
)

func scriptName(id int) string { return fmt.Sprintf("node-%d.sh", id) }
func logName(id int) string    { return fmt.Sprintf("node-%d.log", id) }

// A manifest tells later commands where the launched nodes are.
type manifest struct {
	Version int            `json:"version"`
	Room    string         `json:"room"`
	Server  string         `json:"tmux"` // the name of its socket, for tmux -L
	Nodes   []launchedNode `json:"nodes"`
	dir     string
}

type launchedNode struct {
	ID   int `json:"id"`
	Port int `json:"port"` // for control, on loopback
}

func (n launchedNode) address() string { return "127.0.0.1:" + strconv.Itoa(n.Port) }

// serverPattern keeps a damaged manifest from naming the user's own tmux server.
var serverPattern = regexp.MustCompile(`^lab-[0-9a-f]{8}$`)

var errNoLaunch = errors.New("nothing was launched")

func readManifest(dir string) (manifest, error) {
	path := filepath.Join(dir, manifestFile)
	data, err := os.ReadFile(path)
	if errors.Is(err, fs.ErrNotExist) {
		return manifest{}, fmt.Errorf(`%w in %s; run "clique lab launch", or give the --dir that it had`, errNoLaunch, dir)
	} else if err != nil {
		return manifest{}, err
	}
	m, err := parseManifest(data)
	if m.dir = dir; err != nil {
		return m, fmt.Errorf("%s %w", path, err)
	}
	return m, nil
}

func parseManifest(data []byte) (m manifest, err error) {
	err = json.Unmarshal(data, &m)
	bad := func(n launchedNode) bool { return n.ID < 0 || n.Port < 1 || n.Port > 65535 }
	switch {
	case m.Version > manifestVersion:
		return m, errors.New("was written by a later release")
	case err != nil, m.Version != manifestVersion, !serverPattern.MatchString(m.Server),
		len(m.Nodes) == 0, len(m.Nodes) > clique.MaxMembers, slices.ContainsFunc(m.Nodes, bad):
		return m, errors.New(`is not as "clique lab launch" writes it`)
	}
	return m, nil
}

// write fills the directory. The manifest goes first, so that a launch that
// fails halfway leaves a directory which the next one may take.
func (l Launch) write(m manifest, g graph) error {
	if err := clearDir(m.dir); err != nil {
		return err
	}
	data, err := json.MarshalIndent(m, "", "\t")
	save := func(name string, data []byte, mode fs.FileMode) {
		if err == nil {
			err = os.WriteFile(filepath.Join(m.dir, name), data, mode)
		}
	}
	save(manifestFile, append(data, '\n'), 0o666)
	if !sameFile(l.Graph.File, filepath.Join(m.dir, graphFile)) { // the user may have added labels
		save(graphFile, formatDOT(g, outside, nil), 0o666)
	}
	for _, n := range m.Nodes {
		save(scriptName(n.ID), l.nodeScript(m, n), 0o777)
	}
	save(launchScript, m.launchScript(), 0o777)
	return err
}

// clearDir makes dir, or removes an earlier launch's nodes from it. It takes no
// other directory that has files, since those might have our names.
func clearDir(dir string) error {
	if err := os.MkdirAll(dir, 0o777); err != nil {
		return err
	}
	if files, err := os.ReadDir(dir); err != nil || len(files) == 0 {
		return err
	}
	earlier, err := readManifest(dir)
	if errors.Is(err, errNoLaunch) {
		return usagef("%s has files that no launch wrote; give a new or empty --dir", dir)
	} else if err != nil {
		return err
	}
	for _, n := range earlier.Nodes {
		for _, name := range []string{scriptName(n.ID), logName(n.ID)} {
			if err := os.Remove(filepath.Join(dir, name)); err != nil && !errors.Is(err, fs.ErrNotExist) {
				return err
			}
		}
	}
	return nil
}
