//go:build !router

package main

import (
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/clique-mesh/clique/internal/testbed/nstest"
	"github.com/clique-mesh/clique/internal/testbed/tier"
)

// inTmux gives a test tmux servers of its own, and returns a way to run "clique lab" in an empty directory.
func inTmux(t *testing.T) (dir string, lab func(status int, text string, args ...string)) {
	tier.Long(t)
	nstest.Require(t, "tmux")
	dir, sockets := t.TempDir(), t.TempDir()
	t.Setenv("TMUX_TMPDIR", sockets)
	t.Setenv("HOME", dir) // has no tmux.conf
	t.Cleanup(func() {
		servers, _ := filepath.Glob(filepath.Join(sockets, "*", "*"))
		for _, socket := range servers {
			_ = exec.Command("tmux", "-S", socket, "kill-server").Run() // it may have ended
		}
	})
	return dir, func(status int, text string, args ...string) {
		t.Helper()
		cmd := command(t, append([]string{"lab"}, args...)...)
		cmd.Dir = dir
		wantRun(t, cmd, status, text)
	}
}

// awaitLog returns the first match of pattern in a node's log, and its groups.
func awaitLog(t *testing.T, dir, node, pattern string) []string {
	t.Helper()
	deadline, tick := time.Now().Add(time.Minute), time.Tick(20*time.Millisecond)
	for ; ; <-tick {
		log, _ := os.ReadFile(filepath.Join(dir, "node-"+node+".log"))
		if match := regexp.MustCompile(pattern).FindStringSubmatch(string(log)); match != nil {
			return match
		} else if time.Now().After(deadline) {
			t.Fatalf("node %s never logged %s:\n%s", node, pattern, log)
		}
	}
}

func TestLabLaunch(t *testing.T) {
	home, lab := inTmux(t)
	// Each part would make a file, or break a script, if a shell or tmux read it.
	const text = `-a b'"$(touch hit)` + "`touch hit`" + `#(touch hit)#{pid}%d\;`
	const name = text + "\n\x1b[2J;"
	dir := filepath.Join(home, name)
	if err := os.WriteFile(filepath.Join(home, text), []byte("sesame"), 0o600); err != nil {
		t.Fatal(err)
	}
	lab(0, `\n\x1b[2J;'`, "launch", "--dir="+name, "--nodes=10", "--edges=14", "--verbose", "--name="+text, "--password-file="+text, "--iface=lo", "--", text)
	lab(1, "launched already", "launch", "--dir="+name, "--nodes=2")
	lab(1, "--base-port", "launch", "--nodes=2")
	awaitLog(t, dir, "10", regexp.QuoteMeta(text+"#1"))

	// Another directory's commands do not reach these nodes, though it has their ports.
	lab(0, "wrote the scripts for 2 nodes", "launch", "--nodes=2", "--write-only")
	lab(1, "no node of clique-lab is running", "start")
	lab(0, "stopped 0 nodes", "stop")

	lab(0, "rumor at node 3", "start", "rumor", "--dir="+name, "--from=3", "--threshold=1", "--text="+text)
	sent := awaitLog(t, dir, "3", `sent( \(id \S+, from 3, to (\d+), type RUMOR.*)`)
	awaitLog(t, dir, sent[2], "received"+regexp.QuoteMeta(sent[1]))
	awaitLog(t, dir, "10", "trusts")
	lab(0, "2 candidates", "start", "elect", "--dir="+name, "--candidates=2,7")
	awaitLog(t, dir, "10", "(?s)the leader is 7.*agreed on")

	lab(0, "node 7 is in a view of nodes 1, 2, 3, 4, 5, 6, 7, 8, 9, 10", "send", "--connect=127.0.0.1:4007", "--payload=STATUS")
	lab(2, "no node 11", "start", "rumor", "--dir="+name, "--from=11")
	lab(0, "", "send", "--connect=127.0.0.1:4007", "--payload=SHUTDOWN")
	awaitLog(t, dir, "10", `left \[.*#7\]`)
	lab(1, "node 7 is not running", "start", "rumor", "--dir="+name, "--from=7")
	lab(0, "stopped 9 nodes", "stop", "--dir="+name)

	// The ports and the session are free again.
	lab(0, "launched 1 node", "launch", "--dir="+name, "--nodes=1")
	lab(0, "stopped 1 node", "stop", "--dir="+name)
	for _, place := range []string{home, dir} {
		if _, err := os.Stat(filepath.Join(place, "hit")); err == nil {
			t.Errorf("a name was run as a command in %q", place)
		}
	}
}

func TestLabLaunchFailures(t *testing.T) {
	home, lab := inTmux(t)
	lab(1, "nothing was launched", "stop")
	lab(2, "holds 256", "launch", "--nodes=257")
	lab(2, "--metrics", "launch", "--nodes=2", "--metrics=:9464")
	lab(1, "70000", "launch", "--nodes=2", "--port=70000")

	// A password from the environment is not written down, and a node does not run without it.
	t.Setenv(passwordEnv, "sesame")
	lab(0, "launched 2 nodes", "launch", "--nodes=2")
	lab(0, "stopped 2 nodes", "stop")
	path := filepath.Join(home, "clique-lab", "node-1.sh")
	cmd := exec.Command(path, "--help")
	cmd.Env = []string{asCommandEnv + "=1"}
	script, _ := os.ReadFile(path)
	if output, err := cmd.CombinedOutput(); err == nil || !strings.Contains(string(output), passwordEnv) || strings.Contains(string(script), "sesame") {
		t.Errorf("%v: %s\nfrom\n%s", err, output, script)
	}
}
