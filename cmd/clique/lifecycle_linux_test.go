package main

import (
	"bufio"
	"errors"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"github.com/clique-mesh/clique/internal/testbed/nstest"
	"github.com/clique-mesh/clique/internal/testbed/tier"
)

// tool runs a program to its end, and returns all that it printed.
func tool(t *testing.T, name string, args ...string) string {
	t.Helper()
	nstest.Require(t, name)
	out, err := exec.Command(name, args...).CombinedOutput()
	if err != nil {
		t.Fatalf("%s %q: %v\n%s", name, args, err, out)
	}
	return string(out)
}

func TestClosingTheTerminalIsALeave(t *testing.T) {
	tier.Long(t)
	for _, args := range []string{"pipe --stay closed-pipe", "chat --no-history closed-chat"} {
		words, socket := strings.Fields(args), filepath.Join(t.TempDir(), "s")
		watcher := startProcess(t, command(t, "pipe", words[2], "--json", "--stay", "--fail-after", "1m"))
		tool(t, "tmux", append([]string{"-f", os.DevNull, "-S", socket, "new-session", "-d", "env", asCommandEnv + "=1", os.Args[0]}, words...)...)
		t.Cleanup(func() { _ = exec.Command("tmux", "-S", socket, "kill-server").Run() })
		watcher.await(t, `},{"id"`) // a second member
		tool(t, "tmux", "-S", socket, "kill-server")
		watcher.await(t, `"reason":"left"`)
	}
}

func TestNohupKeepsAMemberThroughAHangUp(t *testing.T) {
	nstest.Require(t, "nohup")
	cmd := command(t, "pipe", "nohup", "--json")
	cmd.Path, _ = exec.LookPath("nohup")
	cmd.Args = append([]string{"nohup"}, cmd.Args...)
	typed, err := cmd.StdinPipe()
	if err != nil {
		t.Fatal(err)
	}
	p := startProcess(t, cmd)
	p.await(t, "view")
	err = p.Process.Signal(syscall.SIGHUP)
	if _, failed := io.WriteString(typed, "still here\n"); err != nil || failed != nil {
		t.Fatal(err, failed)
	}
	p.await(t, "still here")
}

// SIGQUIT takes the runtime down the path of a panic.
func TestACrashIsNotWrongUsage(t *testing.T) {
	p := startProcess(t, command(t, "pipe", "crash", "--json", "--stay"))
	p.await(t, "view")
	if err := p.Process.Signal(syscall.SIGQUIT); err != nil {
		t.Fatal(err)
	}
	exit, _ := errors.AsType[*exec.ExitError](p.Wait())
	if exit == nil || exit.Sys().(syscall.WaitStatus).Signal() != syscall.SIGABRT {
		t.Errorf("ended with %v", exit)
	}
}

func TestALateInterfaceIsWaitedFor(t *testing.T) {
	tier.Long(t)
	nstest.Require(t, "ip")
	listener := startProcess(t, command(t, "pipe", "late", "--stay", "--json", "--iface", "late0", "--iface", "lo"))
	listener.await(t, "view")
	cmd := command(t, "pipe", "late", "--iface", "late0", "--wait", "2")
	cmd.Stdin = strings.NewReader("worth the wait\n")
	stderr, err := cmd.StderrPipe()
	if err != nil {
		t.Fatal(err)
	}
	sender, log := startProcess(t, cmd), bufio.NewReader(stderr)
	if line, _ := log.ReadString('\n'); !strings.Contains(line, `waiting for a network: no interface is named "late0"`) {
		t.Errorf("it said %q", line)
	}
	tool(t, "sh", "-ec", "ip link add dev late0 up type veth peer name late1; ip link set dev late1 up; ip addr add 10.9.0.1/24 dev late0")
	t.Cleanup(func() { tool(t, "ip", "link", "del", "dev", "late0") })
	listener.await(t, "worth the wait")
	if more, _ := io.ReadAll(log); len(more) > 0 || sender.Wait() != nil {
		t.Errorf("%v, after %q", sender.ProcessState, more)
	}
}

func TestTheUnitKeepsARoomsName(t *testing.T) {
	tier.Long(t)
	unit, err := os.ReadFile("../../contrib/clique@.service")
	dir := t.TempDir()
	if err == nil { // the check wants a program that exists
		err = os.WriteFile(filepath.Join(dir, "clique@.service"), []byte(strings.ReplaceAll(string(unit), "/usr/local/bin/clique", "/bin/true")), 0o644)
	}
	if err != nil {
		t.Fatal(err)
	}
	if complaints := tool(t, "systemd-analyze", "verify", filepath.Join(dir, "clique@lobby.service")); strings.Contains(complaints, "clique@") {
		t.Error(complaints)
	}
	instances := map[string]string{"team-chat": "team-chat", `a\x2fb`: "a/b"}
	for _, room := range []string{"team-chat", "café $HOME 100%", `back\x41slash`, "-n"} {
		instances[strings.TrimSpace(tool(t, "systemd-escape", "--", room))] = room
	}
	t.Setenv("SYSTEMD_LOG_LEVEL", "debug") // which shows the command as systemd would run it
	for instance, room := range instances {
		dump := tool(t, "systemd-analyze", "verify", filepath.Join(dir, "clique@"+instance+".service"))
		match := regexp.MustCompile(`Command Line: /bin/true .* --escaped -- (\S+)`).FindStringSubmatch(dump)
		if match == nil {
			t.Fatalf("no command in:\n%s", dump)
		}
		argument := match[1]
		if unquoted, err := strconv.Unquote(argument); err == nil {
			argument = unquoted
		}
		if got := unescape(argument); got != room {
			t.Errorf("clique@%s joins %q, want %q", instance, got, room)
		}
	}
	watcher := startProcess(t, command(t, "pipe", "the team-chat", "--json", "--stay"))
	startProcess(t, command(t, "pipe", "--stay", "--name", "service", "--escaped", "--", `the\x20team-chat`))
	watcher.await(t, `"name":"service"`)
}
