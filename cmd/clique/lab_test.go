//go:build !router

package main

import (
	"bufio"
	"fmt"
	"io"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/clique-mesh/clique/internal/testbed/nstest"
	"github.com/clique-mesh/clique/internal/testbed/rig"
)

const sixNodes = "internal/lab/testdata/six.dot"

func TestLabExitStatus(t *testing.T) {
	input := filepath.Join(t.TempDir(), "g.dot")
	if err := os.WriteFile(input, []byte("graph { 1 -- 2 }"), 0o600); err != nil {
		t.Fatal(err)
	}
	for _, tt := range []struct {
		args   string
		status int
		text   string
	}{
		{"rumor --graph " + sixNodes + " --from 1 --threshold 2 --json", 0, `"messages":11,`},
		{"elect --graph " + sixNodes + " --candidates 1,4,6 --json", 0, `{"leader":6,`},
		{"agree --nodes 5 --values 1", 0, "agreed on 1 in round 1"},
		{"sweep --nodes 4 --runs 1", 0, "4,6,2,1,1,"},
		{"rumor --nodes 2", 0, "\n1 message among 2 nodes on 1 edge\n"},
		{"rumor --nodes 1", 0, "reached 1 node and"},
		{"rumor --nodes 1000", 2, "from 1 to 999"},
		{"node --nodes 257 --id 1", 2, "holds 256"},
		{"rumour", 2, "rumour"},
		{"rumor", 2, "--graph"},
		{"rumor --graph " + sixNodes + " --nodes 3", 2, "either"},
		{"rumor --graph nonesuch.dot", 1, "nonesuch.dot"},
		{"rumor --nodes 5 --edges 3", 2, "from 4 to 10 edges"},
		{"rumor --nodes 5 --threshold 0", 2, "threshold"},
		{"elect --nodes 5 --candidates 9", 2, "no node 9"},
		{"elect --graph " + input + " --dot " + input, 2, "is the input"},
		{"sweep --nodes 5 --edges 99", 2, "not 99"},
		{"node --nodes 5", 2, `"id"`},
		{"node --nodes 5 --id 1 --listen 4001", 2, "HOST:PORT"},
		{"send --connect 127.0.0.1:4001 --payload STARTUP", 1, "no node answers"},
	} {
		wantRun(t, command(t, strings.Fields("lab "+tt.args)...), tt.status, tt.text)
	}
}

// TestLabOnHosts runs each node of a graph as a process on a host of its own, with 5% loss.
func TestLabOnHosts(t *testing.T) {
	nstest.Require(t, "ip", "nft")
	must := func(err error) {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
	}
	r, err := rig.New(rig.Config{Hosts: 6, Loss: 5})
	must(err)
	t.Cleanup(r.Close)

	start := func(id int, args ...string) *process {
		cmd := command(t, append([]string{"lab"}, args...)...)
		stdout, err := cmd.StdoutPipe()
		must(err)
		cmd.Stderr = t.Output()
		must(r.Hosts[id-1].Start(cmd))
		t.Cleanup(func() { _ = cmd.Wait() })
		return &process{cmd, stdout, bufio.NewScanner(stdout)}
	}
	send := func(id int, kind, payload string) error {
		return start(id, "send", "--connect", fmt.Sprint("127.0.0.1:", 4000+id), "--type", kind, "--payload", payload).Wait()
	}
	nodes := map[int]*process{}
	all := func(text string) {
		t.Helper()
		for _, p := range nodes {
			p.await(t, text)
		}
	}
	for id := 1; id <= 6; id++ {
		nodes[id] = start(id, "node", "--graph", sixNodes, "--id", fmt.Sprint(id), "--prefer", fmt.Sprint(1+id%2), "--json")
	}
	nodes[1].await(t, `"address":"127.0.0.1:4001"`)
	all(`"nodes":[1,2,3,4,5,6]`)

	must(send(1, "CONTROL", "STARTUP"))
	nodes[2].await(t, `{"event":"active","from":1}`)
	must(send(1, "CONTROL", "DISTRIBUTE RUMOR 1;news"))
	all(`{"event":"trusted","rumor":"1;news"}`)

	// A refusal says why, and the node goes on.
	if err, failed := send(1, "RUMOR", "news").(*exec.ExitError); !failed || err.ExitCode() != 1 { //nolint:errorlint // Wait does not wrap
		t.Errorf("a bad rumor: %v", err)
	}
	var conn net.Conn
	must(r.Hosts[0].Do(func() (err error) { conn, err = net.Dial("tcp", "127.0.0.1:4001"); return err }))
	defer conn.Close()
	fmt.Fprint(conn, `{"uuid":"u","timestamp":"2024-05-01T12:00:00Z","type":"CONTROL","payload":"SHUTDOWN"}`)
	if got, _ := io.ReadAll(conn); !strings.Contains(string(got), "lacks src_uid") {
		t.Errorf("a message with no source: %s", got)
	}

	for _, id := range []int{1, 6, 4} {
		must(send(id, "CONSENSUS", "coordinator"))
	}
	all(`"leader":6`)
	all(`"agreed":true,"value":2`)

	// The leader finishes what it has begun, and the rest elect another.
	must(send(6, "CONTROL", "DISTRIBUTE RUMOR 1;last words"))
	must(send(6, "CONTROL", "SHUTDOWN"))
	must(nodes[6].Wait())
	delete(nodes, 6)
	for _, p := range nodes {
		for heard, elected := false, false; !heard || !elected; {
			p.await(t, "event")
			heard = heard || strings.Contains(p.lines.Text(), "last words")
			elected = elected || strings.Contains(p.lines.Text(), `"leader":4`)
		}
	}
	for id, p := range nodes {
		must(send(id, "CONTROL", "SHUTDOWN"))
		must(p.Wait())
	}
}
