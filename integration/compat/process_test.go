package compat

import (
	"context"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"os/exec"
	"regexp"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/clique-mesh/clique/internal/testbed/rig"
)

// patience bounds every wait. It is no target: a busy machine must meet it too.
const patience = time.Minute

// A host is where a test runs commands as a user would. Its network reaches nothing else.
type host struct {
	t       *testing.T
	network *rig.Host
	version *version
	home    string
	env     []string
}

func newHost(t *testing.T, v *version) host {
	t.Helper()
	network, err := rig.New(rig.Config{Hosts: 1})
	must(t, err)
	t.Cleanup(network.Close)
	return host{t: t, network: network.Hosts[0], version: v, home: t.TempDir()}
}

// upgraded returns the same host and home, with today's commands.
func (h host) upgraded() host {
	h.version = today
	return h
}

// otherUser returns the same host with a new home.
func (h host) otherUser() host {
	h.home = h.t.TempDir()
	return h
}

// A process is a command whose stdin is open.
type process struct {
	t              *testing.T
	cmd            *exec.Cmd
	stdin          io.WriteCloser
	stdout, stderr transcript
	ended          chan struct{}
}

// start runs a command line whose words hold no spaces, and then args.
func (h host) start(line string, args ...string) *process {
	h.t.Helper()
	words := strings.Fields(line)
	p := &process{t: h.t, ended: make(chan struct{})}
	p.cmd = exec.Command(h.version.program(h.t, words[0]), slices.Concat(words[1:], args)...)
	p.cmd.Dir, p.cmd.Stdout, p.cmd.Stderr = h.home, &p.stdout, &p.stderr
	p.cmd.Env = append([]string{"HOME=" + h.home, "PATH=" + os.Getenv("PATH")}, h.env...)
	var err error
	p.stdin, err = p.cmd.StdinPipe()
	must(h.t, err)
	must(h.t, h.network.Start(p.cmd))
	go func() {
		defer close(p.ended)
		_ = p.cmd.Wait() // ProcessState has the outcome
	}()
	h.t.Cleanup(p.kill)
	return p
}

// run is start for a command that needs no input and must succeed. It returns stdout.
func (h host) run(line string, args ...string) string {
	h.t.Helper()
	return h.start(line, args...).finish("")
}

// finish gives the process its last input, demands success, and returns stdout.
func (p *process) finish(input string) string {
	p.t.Helper()
	if status := p.status(input); status != 0 {
		p.t.Fatalf("exit status %d from %v", status, p)
	}
	return p.stdout.String()
}

// status gives the process its last input, and waits for its end.
func (p *process) status(input string) int {
	p.t.Helper()
	go func() {
		_, _ = io.WriteString(p.stdin, input) // it may end without reading
		p.stdin.Close()
	}()
	select {
	case <-p.ended:
	case <-time.After(patience):
		p.t.Fatalf("no end to %v", p)
	}
	return p.cmd.ProcessState.ExitCode()
}

// stop ends the process with SIGTERM, demands success, and returns stdout.
func (p *process) stop() string {
	p.t.Helper()
	must(p.t, p.cmd.Process.Signal(syscall.SIGTERM))
	return p.finish("")
}

func (p *process) kill() {
	_ = p.cmd.Process.Kill() // it may have ended
	<-p.ended
}

// await returns the first match of a pattern in the process's output.
func (p *process) await(pattern string) (match string) {
	p.t.Helper()
	re := regexp.MustCompile(pattern)
	eventually(p.t, func() error {
		if match = re.FindString(p.stdout.String() + p.stderr.String()); match == "" {
			return fmt.Errorf("no %#q from %v", pattern, p)
		}
		return nil
	})
	return match
}

func (p *process) String() string {
	return fmt.Sprintf("%q\nstdout: %.4000s\nstderr: %.4000s", p.cmd.Args, &p.stdout, &p.stderr)
}

// A transcript is a process's output so far.
type transcript struct {
	mu   sync.Mutex
	text strings.Builder
}

func (t *transcript) Write(b []byte) (int, error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.text.Write(b)
}

func (t *transcript) String() string {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.text.String()
}

// eventually polls until missing returns nil.
func eventually(t *testing.T, missing func() error) {
	t.Helper()
	poll, end := time.NewTicker(20*time.Millisecond), time.Now().Add(patience)
	defer poll.Stop()
	for err := missing(); err != nil; err = missing() {
		if (<-poll.C).After(end) {
			t.Fatal(err)
		}
	}
}

// dial connects from this host.
func (h host) dial(_ context.Context, network, addr string) (conn net.Conn, err error) {
	err = h.network.Do(func() (err error) { conn, err = net.Dial(network, addr); return err })
	return conn, err
}

// A response is what a server on the host answered.
type response struct {
	status          int
	mediaType, body string
}

// request asks a server on this host. Headers are pairs of name and value.
func (h host) request(method, url, body string, headers ...string) response {
	h.t.Helper()
	req, err := http.NewRequestWithContext(h.t.Context(), method, url, strings.NewReader(body))
	must(h.t, err)
	for pair := range slices.Chunk(headers, 2) {
		req.Header.Set(pair[0], pair[1])
	}
	client := http.Client{Timeout: patience, Transport: &http.Transport{DialContext: h.dial, DisableKeepAlives: true}}
	resp, err := client.Do(req)
	must(h.t, err)
	defer resp.Body.Close()
	text, err := io.ReadAll(resp.Body)
	must(h.t, err)
	mediaType, _, _ := strings.Cut(resp.Header.Get("Content-Type"), ";")
	return response{resp.StatusCode, mediaType, string(text)}
}
