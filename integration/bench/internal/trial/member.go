package trial

import (
	"bufio"
	"encoding/json"
	"fmt"
	"io"
	"os"
	"os/exec"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"time"
)

const (
	maxLine     = 64 << 20 // the latencies of a long run are one line
	stderrLines = 5        // kept to explain an exit
)

// A member is one running process.
type member struct {
	index   int
	cmd     *exec.Cmd
	stdin   io.Writer
	started time.Time
	replies map[string]chan string // by first word
	retired atomic.Bool            // its end is expected
	ended   chan struct{}

	mu   sync.Mutex
	view view
}

// A view is the last that a member has printed.
type view struct {
	size  int
	at    time.Time
	count int // of views so far
}

// launch starts argv on a host, and follows its output until it ends.
func (g *group) launch(index int, argv []string) (*member, error) {
	m := &member{index: index, cmd: exec.Command(argv[0], argv[1:]...), replies: map[string]chan string{}, ended: make(chan struct{})}
	for _, word := range []string{"sent", "mark", "latencies", "stats", "profile", "endprofile"} {
		m.replies[word] = make(chan string, 1)
	}
	var err error
	if m.stdin, err = m.cmd.StdinPipe(); err != nil {
		return nil, err
	}
	stdout, err := m.cmd.StdoutPipe()
	if err != nil {
		return nil, err
	}
	stderr, err := m.cmd.StderrPipe()
	if err != nil {
		return nil, err
	}
	m.started = time.Now()
	if err := g.rig.Hosts[index].Start(m.cmd); err != nil {
		return nil, err
	}
	go func() {
		defer close(m.ended)
		lastWords := make(chan string)
		go func() { lastWords <- g.followStderr(m, stderr) }()
		g.followStdout(m, stdout)
		said := <-lastWords
		_ = m.cmd.Wait() // ProcessState has the outcome
		if !m.retired.Load() {
			g.fail(fmt.Errorf("member %d ended (%v): %s", index, m.cmd.ProcessState, said))
		}
	}()
	return m, nil
}

func (g *group) followStdout(m *member, stdout io.Reader) {
	lines := bufio.NewScanner(stdout)
	lines.Buffer(nil, maxLine)
	for lines.Scan() {
		if size, ok := parseView(lines.Text()); ok {
			m.mu.Lock()
			m.view = view{size, time.Now(), m.view.count + 1}
			m.mu.Unlock()
			continue
		}
		word, rest, _ := strings.Cut(lines.Text(), " ")
		select {
		case m.replies[word] <- rest:
		default: // a peer's library talks too
		}
	}
	g.check(lines.Err())
}

// followStderr returns the last lines.
func (g *group) followStderr(m *member, stderr io.Reader) string {
	var last []string
	for lines := bufio.NewScanner(stderr); lines.Scan(); {
		g.logf("member %d: %s", m.index, lines.Text())
		last = append(last[max(0, len(last)-stderrLines+1):], lines.Text())
	}
	return strings.Join(last, "\n")
}

// parseView reads a view's size as a driver or as clique pipe prints it.
func parseView(line string) (size int, ok bool) {
	if rest, ok := strings.CutPrefix(line, "view "); ok {
		size, err := strconv.Atoi(rest)
		return size, err == nil
	}
	var event struct {
		Event   string
		Members []struct{}
	}
	ok = strings.HasPrefix(line, "{") && json.Unmarshal([]byte(line), &event) == nil && event.Event == "view"
	return len(event.Members), ok
}

func (m *member) lastView() view {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.view
}

// tell gives a command. If the member has ended, that is reported elsewhere.
func (m *member) tell(format string, args ...any) { fmt.Fprintf(m.stdin, format+"\n", args...) }

// retire ends the member with a signal.
func (m *member) retire(s os.Signal) {
	m.retired.Store(true)
	_ = m.cmd.Process.Signal(s) // it may have ended
}
