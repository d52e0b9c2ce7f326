package cluster

import (
	"cmp"
	"fmt"
	"io"
	"os"
	"os/exec"
	"slices"
	"strings"
	"sync"
	"syscall"
	"time"

	"github.com/clique-mesh/clique/internal/sim/check"
	"github.com/clique-mesh/clique/internal/testbed/rig"
)

// maxUnwritten bounds the messages that wait for room in a member's stdin.
const maxUnwritten = 256

// A Member is one process, from its start to its end.
type Member struct {
	Name string // such as host3.2, the second process on host 3
	Host int

	c     *Cluster
	total bool
	cmd   *exec.Cmd
	log   *hostLog
	lines chan line     // to stdin
	done  chan struct{} // closed when the process has ended and its output is judged
	id    string        // guarded by c.mu

	endInput func() // closes lines, once the member is doomed

	mu     sync.Mutex
	view   check.View
	fate   fate
	sentAt sendTimes
	echoed uint64 // its own latest message that it has printed
	stderr []byte // its end
}

// A fate is the end that a member has been told to make.
type fate int

const (
	staying fate = iota
	leaving
	killed
)

type line struct {
	n    uint64
	size int
}

// Options add to a member's command.
type Options struct {
	Args     []string
	Password string
	Total    bool   // it sends in total order
	Binary   string // in place of the cluster's
}

// Start runs a new member on a host.
func (c *Cluster) Start(host int, opt Options) (*Member, error) {
	c.mu.Lock()
	defer c.mu.Unlock() // nobody may look the member up before it is entered
	c.starts[host]++
	m := &Member{
		Name: fmt.Sprintf("host%d.%d", host, c.starts[host]), Host: host,
		c: c, total: opt.Total, log: c.logs[host], lines: make(chan line, maxUnwritten), done: make(chan struct{}),
	}
	m.endInput = sync.OnceFunc(func() { close(m.lines) })
	m.cmd = exec.Command(cmp.Or(opt.Binary, c.cfg.Binary), append([]string{"pipe", c.cfg.Room, "--json", "--verbose", "--name", m.Name}, opt.Args...)...)
	if opt.Total {
		m.cmd.Args = append(m.cmd.Args, "--order", "total")
	}
	m.cmd.Env = environment(opt.Password)
	m.cmd.Stderr = stderrWriter{m}
	stdin, err := m.cmd.StdinPipe()
	if err != nil {
		return nil, err
	}
	stdout, err := m.cmd.StdoutPipe()
	if err != nil {
		return nil, err
	}
	if err := c.cfg.Rig.Hosts[host].Start(m.cmd); err != nil {
		return nil, err
	}
	m.log.printf(m, "start %q", m.cmd.Args)
	c.byName[m.Name] = m
	go m.write(stdin)
	go m.run(stdout)
	return m, nil
}

// Pid returns the id of the member's process.
func (m *Member) Pid() int { return m.cmd.Process.Pid }

// View returns the latest view that the member has printed.
func (m *Member) View() check.View {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.view
}

// Progress returns how many messages the member was given, and how many of those it has delivered.
func (m *Member) Progress() (sent, echoed uint64) {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.sentAt.count(), m.echoed
}

// Echoed is what to [Cluster.Await] for the member to deliver its own message n.
func (m *Member) Echoed(n uint64) error {
	if _, echoed := m.Progress(); echoed < n {
		return fmt.Errorf("%s has delivered %d of its own messages, not %d", m.Name, echoed, n)
	}
	return nil
}

// Ended reports whether the process has ended.
func (m *Member) Ended() bool {
	select {
	case <-m.done:
		return true
	default:
		return false
	}
}

// Send gives the member a message of size bytes, at least [check.MinPayload].
// It never waits, and reports false if the member is ending or far behind.
func (m *Member) Send(size int) bool {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.fate != staying || len(m.lines) == cap(m.lines) {
		return false
	}
	n := m.c.checker.Send(m.Name, check.Options{Total: m.total})
	m.sentAt.add(time.Since(m.c.began))
	m.log.printf(m, "send #%d", n)
	m.lines <- line{n, max(size, check.MinPayload)}
	return true
}

// age returns the time since message n was sent.
func (m *Member) age(n uint64) time.Duration {
	m.mu.Lock()
	defer m.mu.Unlock()
	return time.Since(m.c.began) - m.sentAt.of(n)
}

func (m *Member) write(stdin io.WriteCloser) {
	defer stdin.Close()
	for l := range m.lines {
		if _, err := stdin.Write(append(check.Payload(m.Name, l.n, l.size), '\n')); err != nil {
			return // run reports why the process ended
		}
	}
}

// Pause stops the process until Resume.
func (m *Member) Pause() error {
	m.log.printf(m, "pause")
	return rig.Pause(m.cmd.Process)
}

// Resume undoes Pause.
func (m *Member) Resume() error {
	m.log.printf(m, "resume")
	return rig.Resume(m.cmd.Process)
}

// Kill is kill -9. It returns when the process has ended.
func (m *Member) Kill() {
	m.signalKill()
	<-m.done
}

func (m *Member) signalKill() {
	m.doom(killed, "kill")
	_ = rig.Kill(m.cmd.Process) // it may have ended
}

// Leave ends the member's stdin, so that it sends the rest and leaves.
func (m *Member) Leave() {
	m.doom(leaving, "end of input")
	m.endInput()
}

// Terminate sends SIGTERM, so that the member leaves with what it has read.
func (m *Member) Terminate() error {
	m.doom(leaving, "terminate")
	return m.cmd.Process.Signal(syscall.SIGTERM)
}

// Gone is what to [Cluster.Await] of a member that was told to leave.
func (m *Member) Gone() error {
	if !m.Ended() {
		return &Misbehaviour{m.Name, "still runs after it was told to leave"}
	}
	return m.c.Err()
}

// Staying reports whether the member runs, and has not been told to end.
func (m *Member) Staying() bool {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.fate == staying
}

// doom stops further sends, and returns the fate that the member had before.
func (m *Member) doom(f fate, why string) fate {
	m.mu.Lock()
	defer m.mu.Unlock()
	before := m.fate
	m.fate = max(m.fate, f)
	m.log.printf(m, "%s", why)
	return before
}

func environment(password string) []string {
	const key = "CLIQUE_PASSWORD="
	env := slices.DeleteFunc(os.Environ(), func(s string) bool { return strings.HasPrefix(s, key) })
	if password != "" {
		env = append(env, key+password)
	}
	return env
}
