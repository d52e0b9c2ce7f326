package lab

import (
	"cmp"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"math"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
)

// Launch configures a real node for each node of a graph, all on this host.
type Launch struct {
	Graph          Graph
	Values, Rounds int // as in Node
	Dir            string
	Room           string // the default is one that no other directory or host has
	BasePort       int    // a node's control port is this plus its id
	WriteOnly      bool

	Program string   // the path of clique
	Flags   []string // more for every "clique lab node"
	Secrets []string // variables of the environment that a node must not start without
}

// Run writes the directory, gives each node a tmux pane, and returns once they are all in one view.
func (l Launch) Run(ctx context.Context, out io.Writer) error {
	g, err := l.Graph.loadForRoom()
	if err != nil {
		return err
	}
	m, err := l.plan(g)
	if err != nil {
		return err
	}
	if !l.WriteOnly {
		if _, err := exec.LookPath("tmux"); err != nil {
			return errors.New("tmux is not installed; with --write-only you get a script for each node, to run as you like")
		}
	}
	if len(m.panes(ctx)) > 0 {
		return fmt.Errorf("the nodes of %s have been launched already; end them with: %s", l.Dir, l.hint("stop"))
	}
	if !l.WriteOnly {
		if err := m.checkPorts(ctx); err != nil {
			return err
		}
	}
	if err := l.write(m, g); err != nil {
		return err
	}
	news := fmt.Sprintf("wrote the scripts for %s\nlaunch:  sh %s", count(len(g), "node"), shownWord(filepath.Join(m.dir, launchScript)))
	if !l.WriteOnly {
		if err := m.launch(ctx); err != nil {
			return errors.Join(err, m.closePanes(context.WithoutCancel(ctx)))
		}
		news = fmt.Sprintf("launched %s in the room %q", count(len(g), "node"), m.Room)
	}
	_, err = fmt.Fprintf(out, "%s\nwatch:   tmux -L %s attach\nstart:   %s\nstop:    %s\n", news, m.Server, l.hint("start rumor"), l.hint("stop"))
	return err
}

func (l Launch) hint(command string) string {
	if l.Dir == DefaultDir {
		return "clique lab " + command
	}
	return "clique lab " + command + " --dir " + shownWord(l.Dir)
}

func (l Launch) plan(g graph) (m manifest, err error) {
	err = cmp.Or(inRange("values", l.Values, 1, maxNumber), inRange("rounds", l.Rounds, 0, maxRounds),
		inRange("base-port", l.BasePort, 1, math.MaxUint16-len(g)))
	if err != nil {
		return m, err
	}
	if m.dir, err = filepath.Abs(l.Dir); err != nil {
		return m, err
	}
	host, _ := os.Hostname() // without it, the directory alone names the room
	sum := sha256.Sum256([]byte(host + "\x00" + m.dir))
	m.Version, m.Server = manifestVersion, fmt.Sprintf("lab-%x", sum[:4])
	m.Room = cmp.Or(l.Room, m.Server)
	ids := g.nodes()
	for i, id := range ids {
		port := l.BasePort + id
		if l.BasePort+slices.Max(ids) > math.MaxUint16 {
			port = l.BasePort + 1 + i
		}
		m.Nodes = append(m.Nodes, launchedNode{id, port})
	}
	return m, nil
}

func (m manifest) checkPorts(ctx context.Context) error {
	for _, n := range m.Nodes {
		l, err := new(net.ListenConfig).Listen(ctx, "tcp", n.address())
		if err != nil {
			return fmt.Errorf("node %d cannot have its control port; choose another --base-port: %w", n.ID, err)
		}
		l.Close()
	}
	return nil
}

func (m manifest) launch(ctx context.Context) error {
	if output, err := exec.CommandContext(ctx, "sh", filepath.Join(m.dir, launchScript)).CombinedOutput(); err != nil {
		return fmt.Errorf("%s failed: %w\n%s", launchScript, cmp.Or(ctx.Err(), err), output)
	}
	_, gone, err := m.settle(ctx)
	if err != nil || len(gone) == 0 {
		return err
	}
	log, _ := os.ReadFile(filepath.Join(m.dir, logName(gone[0]))) // it only adds the cause
	lines := strings.Split(strings.TrimSpace(string(log)), "\n")
	lines = slices.DeleteFunc(lines, func(line string) bool { return strings.HasPrefix(line, "Run '") }) // advice on another command
	return fmt.Errorf("node %d has exited, so all are stopped; the end of its log is:\n%s", gone[0], strings.Join(lines[max(len(lines)-3, 0):], "\n"))
}
