package main

import (
	"bufio"
	"context"
	"io"
	"net/http"
	"os"
	"os/exec"
	"os/signal"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/clique-mesh/clique/internal/testbed/nstest"
)

// asCommandEnv makes the test binary run as clique itself.
const asCommandEnv = "CLIQUE_TEST_AS_COMMAND"

func TestMain(m *testing.M) {
	if os.Getenv(asCommandEnv) != "" {
		main()
	}
	if signal.Ignored(syscall.SIGHUP) { // under nohup; the commands would inherit that, but not a handler
		signal.Notify(make(chan os.Signal, 1), syscall.SIGHUP)
	}
	nstest.Main(m)
}

// command prepares a clique process, in the test's network namespace.
func command(t *testing.T, args ...string) *exec.Cmd {
	t.Helper()
	nstest.Require(t)
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	t.Cleanup(cancel)
	cmd := exec.CommandContext(ctx, os.Args[0], args...)
	cmd.Env = append(os.Environ(), asCommandEnv+"=1", "GORACE=atexit_sleep_ms=0")
	return cmd
}

// wantRun runs cmd to its end. Its stdout must contain text if status is 0, and else its stderr.
func wantRun(t *testing.T, cmd *exec.Cmd, status int, text string) {
	t.Helper()
	var stdout, stderr strings.Builder
	cmd.Stdout, cmd.Stderr = &stdout, &stderr
	err := cmd.Run()
	output := stdout.String()
	if status != 0 {
		output = stderr.String()
	}
	if cmd.ProcessState.ExitCode() != status || !strings.Contains(output, text) || status != 0 && stdout.Len() > 0 {
		t.Errorf("%q: got %v, want status %d and %q\nstdout: %.500s\nstderr: %s", cmd.Args[1:], err, status, text, &stdout, &stderr)
	}
}

// A process is a running clique, whose stdout the test reads.
type process struct {
	*exec.Cmd
	stdout io.Closer
	lines  *bufio.Scanner
}

func startProcess(t *testing.T, cmd *exec.Cmd) *process {
	t.Helper()
	stdout, err := cmd.StdoutPipe()
	if err == nil {
		err = cmd.Start()
	}
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = cmd.Wait() }) // killed by the end of the test's context
	return &process{cmd, stdout, bufio.NewScanner(stdout)}
}

func (p *process) await(t *testing.T, text string) {
	t.Helper()
	for p.lines.Scan() {
		if strings.Contains(p.lines.Text(), text) {
			return
		}
	}
	t.Fatalf("%q never printed %s", p.Args[1:], text)
}

func TestExitStatus(t *testing.T) {
	for _, tt := range []struct {
		args   string
		status int
		text   string
	}{
		{"--help", 0, "pipe"},
		{"--version", 0, "clique version"},
		{"completion bash", 0, "complete"},
		{"__complete pipe r --iface l", 0, "lo\n"},
		{"pip", 2, "pipe"},
		{"completion cmd", 2, "cmd"},
		{"pipe", 2, "one room"},
		{"pipe r --nonsense", 2, "--nonsense"},
		{"pipe r --wait 0", 2, "--wait"},
		{"pipe r --wait 257", 2, "256"},
		{"pipe r --order random", 2, "causal or total"},
		{"pipe r --fail-after 5", 2, "--fail-after"},
		{"pipe r --ipv4 --ipv6", 2, "--ipv6"},
		{"pipe r --port 70000", 2, "70000"},
		{"pipe r --iface nonesuch0 --port 70000", 2, "70000"},
		{"pipe r --iface=", 2, "no interface"},
		{"rooms --iface nonesuch0", 2, "nonesuch0"},
		{"pipe r --name \x1b[2J", 2, "name"},
		{"pipe r --metrics 9464", 2, "HOST:PORT"},
		{"pipe r --password-file nonesuch", 2, "nonesuch"},
		{"pipe r --password-file " + os.DevNull, 2, "empty"},
	} {
		wantRun(t, command(t, strings.Fields(tt.args)...), tt.status, tt.text)
	}
	cmd := command(t, "pipe", "r")
	cmd.Env = append(cmd.Env, passwordEnv+"=")
	wantRun(t, cmd, 2, "CLIQUE_PASSWORD: the password is empty")
}

func TestStraySpaceInAPasswordDrawsAWarning(t *testing.T) {
	cmd := command(t, "pipe", "")
	cmd.Env = append(cmd.Env, passwordEnv+"=sesame\n\n")
	wantRun(t, cmd, 2, "warning: the password begins or ends")
}

func TestPipeInAPrivateRoom(t *testing.T) {
	file := filepath.Join(t.TempDir(), "password")
	if err := os.WriteFile(file, []byte("\ufeffsesame\r\n"), 0o600); err != nil {
		t.Fatal(err)
	}
	listener := startProcess(t, command(t, "pipe", "--stay", "private", "--json", "--password-file", file))
	sender := command(t, "pipe", "private", "--name", "a", "--wait", "2", "--order", "total")
	sender.Env = append(sender.Env, passwordEnv+"=sesame")
	sender.Stdin = strings.NewReader("hi\n")
	wantRun(t, sender, 0, "hi\n")
	listener.await(t, `"name":"a"},"text":"hi"`)
}

func TestPipeLeavesProperly(t *testing.T) {
	for name, tt := range map[string]struct {
		signal os.Signal
		status int
	}{"SIGINT": {os.Interrupt, 0}, "SIGTERM": {syscall.SIGTERM, 0}, "SIGHUP": {syscall.SIGHUP, 0}, "closed stdout": {nil, 1}} {
		t.Run(name, func(t *testing.T) {
			cmd := command(t, "pipe", name, "--json", "--stay", "--wait", "2")
			typed, err := cmd.StdinPipe()
			if err != nil {
				t.Fatal(err)
			}
			watcher := startProcess(t, cmd)
			leaver := startProcess(t, command(t, "pipe", name, "--stay", "--name", "leaver"))
			watcher.await(t, `"name":"leaver"`)
			if tt.signal != nil {
				err = leaver.Process.Signal(tt.signal)
			} else {
				leaver.stdout.Close()
				_, err = io.WriteString(typed, "hi\n")
			}
			if err != nil {
				t.Fatal(err)
			}
			watcher.await(t, `"reason":"left"`)
			if err := leaver.Wait(); leaver.ProcessState.ExitCode() != tt.status {
				t.Errorf("got %v, want status %d", err, tt.status)
			}
		})
	}
}

func TestMetricsFlag(t *testing.T) {
	const addr = "127.0.0.1:9464"
	startProcess(t, command(t, "pipe", "watched", "--name", "a", "--stay", "--json", "--metrics", addr)).await(t, "view")
	response, err := http.Get("http://" + addr + "/metrics")
	if err != nil {
		t.Fatal(err)
	}
	defer response.Body.Close()
	if body, err := io.ReadAll(response.Body); err != nil || !strings.Contains(string(body), `clique_members{member="a",room="watched"} 1`) {
		t.Errorf("%v\n%s", err, body)
	}
	wantRun(t, command(t, "pipe", "watched", "--metrics", addr), 1, "address already in use")
}
