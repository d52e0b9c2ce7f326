package cluster

import (
	"bufio"
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"

	"github.com/clique-mesh/clique/internal/sim/check"
)

const (
	// maxLine fits the largest message with every byte escaped.
	maxLine = 100 << 20
	// keptStderr is how much of a member's stderr stays in memory.
	keptStderr = 16 << 10
)

// An event is one line of "clique pipe --json".
type event struct {
	Event string
	View  string

	Self             string
	Members, Left    []identity
	Joined, Together []string

	From identity
	Text string
}

type identity struct{ ID, Name, Reason string }

// run judges the member's output, and then its end.
func (m *Member) run(stdout io.Reader) {
	defer close(m.done)
	lines := bufio.NewScanner(stdout)
	lines.Buffer(nil, maxLine)
	lines.Split(wholeLines)
	for lines.Scan() {
		if err := m.judge(lines.Bytes()); err != nil && !m.c.cfg.Forged {
			m.log.printf(m, "bad line %.4096q", lines.Bytes())
			m.c.fail(m, "%v", err)
		}
	}
	if err := lines.Err(); err != nil {
		m.c.fail(m, "cannot be read: %v", err)
		m.signalKill()
	}
	err := m.cmd.Wait()
	told := m.doom(killed, "ended: "+m.cmd.ProcessState.String())
	m.endInput()
	if told == staying || told == leaving && err != nil {
		m.c.fail(m, "ended unexpectedly (%v): %.600q", m.cmd.ProcessState, m.Stderr())
	}
	m.c.checker.Truncate(m.Name)
	if m.c.cfg.OnEnd != nil {
		m.c.cfg.OnEnd(m)
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	m.sentAt.shrink() // ended members add up in a long run
}

// wholeLines is bufio.ScanLines, less the unfinished line of a killed process.
func wholeLines(data []byte, _ bool) (advance int, token []byte, err error) {
	if i := bytes.IndexByte(data, '\n'); i >= 0 {
		return i + 1, data[:i], nil
	}
	return 0, nil, nil
}

func (m *Member) judge(line []byte) error {
	var ev event
	if err := json.Unmarshal(line, &ev); err != nil {
		return fmt.Errorf("prints bad JSON: %w", err)
	}
	switch ev.Event {
	case "view":
		m.log.printf(m, "%s", line)
		return m.install(&ev)
	case "message":
		return m.deliver(&ev)
	}
	return nil
}

func (m *Member) install(ev *event) error {
	v := check.View{ID: ev.View}
	for _, who := range ev.Members {
		if _, err := m.c.identify(who); err != nil {
			return err
		}
		v.Members = append(v.Members, who.Name)
	}
	for _, who := range ev.Left {
		v.Left = append(v.Left, m.c.nameOf(who.ID))
	}
	for _, id := range ev.Joined {
		v.Joined = append(v.Joined, m.c.nameOf(id))
	}
	for _, id := range ev.Together {
		v.Together = append(v.Together, m.c.nameOf(id))
	}
	if self := m.c.nameOf(ev.Self); self != m.Name {
		return errors.New("takes itself for " + self)
	}
	m.c.excuseStall()
	m.c.checker.Install(m.Name, v)
	m.mu.Lock()
	m.view = v
	m.mu.Unlock()
	if m.c.cfg.OnView != nil {
		m.c.cfg.OnView(m, v)
	}
	return nil
}

func (m *Member) deliver(ev *event) error {
	from, err := m.c.identify(ev.From)
	if err != nil {
		return err
	}
	n, intact := check.Verify(from.Name, []byte(ev.Text))
	if intact {
		m.log.printf(m, "got %s#%d", from.Name, n)
	} else {
		m.log.printf(m, "got damaged from %s: %.4096q", from.Name, ev.Text)
	}
	m.c.checker.Deliver(m.Name, check.Message{From: from.Name, N: n, View: ev.View, Total: from.total, Corrupt: !intact})
	if from == m {
		m.mu.Lock()
		m.echoed = n
		m.mu.Unlock()
	}
	if m.c.cfg.OnDeliver != nil && intact {
		m.c.cfg.OnDeliver(m, from, from.age(n))
	}
	return nil
}

// identify finds a member by name. The checker sees only names, so this is
// where each name must keep to one id, and each id to one name.
func (c *Cluster) identify(who identity) (*Member, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	m := c.byName[who.Name]
	if m == nil {
		return nil, fmt.Errorf("knows a member %q, which was never started", who.Name)
	}
	if m.id == "" && c.names[who.ID] == "" {
		m.id, c.names[who.ID] = who.ID, who.Name
	}
	if m.id != who.ID {
		return nil, fmt.Errorf("gives %s the id %q, but others do not", who.Name, who.ID)
	}
	return m, nil
}

// nameOf returns an unknown id as it is, for the checker to object to.
func (c *Cluster) nameOf(id string) string {
	c.mu.Lock()
	defer c.mu.Unlock()
	if name, ok := c.names[id]; ok {
		return name
	}
	return id
}

// Stderr returns the last of what the member has written there.
func (m *Member) Stderr() string {
	m.mu.Lock()
	defer m.mu.Unlock()
	return string(m.stderr)
}

type stderrWriter struct{ m *Member }

func (w stderrWriter) Write(p []byte) (int, error) {
	for line := range bytes.Lines(p) {
		w.m.log.printf(w.m, "stderr %s", bytes.TrimSuffix(line, []byte("\n")))
	}
	w.m.mu.Lock()
	defer w.m.mu.Unlock()
	w.m.stderr = append(w.m.stderr, p...)
	w.m.stderr = w.m.stderr[max(0, len(w.m.stderr)-keptStderr):]
	return len(p), nil
}
