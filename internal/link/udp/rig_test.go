package udp

import (
	"bytes"
	"log/slog"
	"os/exec"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/clique-mesh/clique/internal/link"
	"github.com/clique-mesh/clique/internal/testbed/nstest"
)

func TestMain(m *testing.M) { nstest.Main(m) }

// sh runs a script in the tests' namespace.
func sh(t testing.TB, script string) string {
	t.Helper()
	out, err := exec.Command("sh", "-ec", script).CombinedOutput()
	if err != nil {
		t.Fatalf("%s: %v\n%s", script, err, out)
	}
	return string(out)
}

// bare requires a namespace, and strips it to loopback after the test.
func bare(t testing.TB, tools ...string) {
	t.Helper()
	nstest.Require(t, append(tools, "ip")...)
	t.Cleanup(func() { sh(t, "ip link del group 7 2>/dev/null || true") })
}

// cable joins the interfaces a and b, which stand for two hosts.
func cable(t testing.TB) {
	t.Helper()
	bare(t)
	sh(t, `ip link add dev a group 7 type veth peer name b`)
	address(t, "a", "1")
	address(t, "b", "2")
}

// address brings an interface up as 10.9.0.n and fe80::n.
func address(t testing.TB, name, n string) {
	t.Helper()
	sh(t, strings.NewReplacer("IF", name, "HOST", n).Replace(`
		echo 1 >/proc/sys/net/ipv4/conf/IF/accept_local
		echo 0 >/proc/sys/net/ipv4/conf/IF/rp_filter
		echo 0 >/proc/sys/net/ipv4/conf/all/rp_filter
		ip link set dev IF addrgenmode none
		ip link set dev IF up
		ip addr add 10.9.0.HOST/24 dev IF
		ip addr add fe80::HOST/64 dev IF nodad`))
}

// bothWays runs a test with Linux's system calls and with the portable ones.
func bothWays(t *testing.T, test func(*testing.T, Config)) {
	t.Run("native", func(t *testing.T) { test(t, Config{Room: "r"}) })
	t.Run("portable", func(t *testing.T) { test(t, Config{Room: "r", portable: true}) })
}

func (c Config) on(interfaces ...string) Config {
	c.Interfaces = interfaces
	return c
}

// An end is a carrier and all that it has reported.
type end struct {
	*Carrier
	t       testing.TB
	changed chan struct{}

	mu       sync.Mutex
	attached link.Attachment
	heard    []link.Datagram
	logged   bytes.Buffer
}

type endLog struct{ *end }

func (l endLog) Write(p []byte) (int, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.logged.Write(p)
}

func start(t testing.TB, cfg Config) *end {
	t.Helper()
	e := &end{t: t, changed: make(chan struct{}, 1)}
	cfg.Logger = slog.New(slog.NewTextHandler(endLog{e}, &slog.HandlerOptions{Level: slog.LevelWarn}))
	e.Carrier = open(t, cfg)
	e.Start(e)
	return e
}

func open(t testing.TB, cfg Config) *Carrier {
	t.Helper()
	c, err := Open(t.Context(), cfg)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		if err := c.Close(); err != nil {
			t.Error(err)
		}
	})
	return c
}

func (e *end) Attach(a link.Attachment) {
	e.mu.Lock()
	defer e.mu.Unlock()
	e.attached = a
	nudge(e.changed)
}

func (e *end) Receive(batch []link.Datagram) {
	e.mu.Lock()
	defer e.mu.Unlock()
	for _, d := range batch {
		e.heard = append(e.heard, link.Datagram{Data: bytes.Clone(d.Data), Path: d.Path})
	}
	nudge(e.changed)
}

// await waits for a condition on what the end has reported. It calls retry, if any, meanwhile.
func (e *end) await(what string, retry func(), done func() bool) {
	e.t.Helper()
	timeout, again := time.After(15*time.Second), time.Tick(50*time.Millisecond)
	for {
		e.mu.Lock()
		ok := done()
		e.mu.Unlock()
		if ok {
			return
		}
		select {
		case <-e.changed:
		case <-again:
			if retry != nil {
				retry()
			}
		case <-timeout:
			e.t.Fatalf("still waiting for %s; status %+v", what, e.Status())
		}
	}
}

// segments waits until exactly these are attached, and returns a path for each.
func (e *end) segments(want ...string) (paths []link.Path) {
	e.t.Helper()
	e.await("segments "+strings.Join(want, ", "), nil, func() bool {
		paths = make([]link.Path, len(want))
		for _, s := range e.attached.Segments {
			i := slices.Index(want, s.Interface+" "+FamilyName(s.IPv6))
			if i < 0 {
				return false
			}
			paths[i].Segment = s.ID
		}
		return len(e.attached.Segments) == len(want)
	})
	return paths
}

func (e *end) say(path link.Path, text string) {
	e.Write([]link.Datagram{{Data: []byte(text), Path: path}})
}

func (e *end) find(text string) int {
	return slices.IndexFunc(e.heard, func(d link.Datagram) bool { return string(d.Data) == text })
}

func (e *end) hasHeard(text string) bool {
	e.mu.Lock()
	defer e.mu.Unlock()
	return e.find(text) >= 0
}

// reach repeats a text until it arrives, and returns the path that it came by.
func (e *end) reach(to *end, path link.Path, text string) link.Path {
	e.t.Helper()
	e.say(path, text)
	return to.hear(text, func() { e.say(path, text) })
}

// hear is await for a text, and returns the path that it came by.
func (e *end) hear(text string, retry func()) (came link.Path) {
	e.t.Helper()
	e.await(text, retry, func() bool {
		i := e.find(text)
		if i >= 0 {
			came = e.heard[i].Path
		}
		return i >= 0
	})
	return came
}

func (e *end) warned() string {
	e.mu.Lock()
	defer e.mu.Unlock()
	return e.logged.String()
}

func back(p link.Path) link.Path { return link.Path{Addr: p.Addr} }
