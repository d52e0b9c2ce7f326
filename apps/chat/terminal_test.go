//go:build !router

package chat

import (
	"context"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/clique-mesh/clique"
	"github.com/clique-mesh/clique/apps/chat/internal/chattest"
	"github.com/clique-mesh/clique/internal/testbed/nstest"
	"github.com/clique-mesh/clique/internal/testbed/tier"
)

// nickEnv makes the test binary be a chat, on real sockets in the namespace that it inherits.
const nickEnv = "CLIQUE_CHAT_TEST_NICK"

func TestMain(m *testing.M) {
	nick := os.Getenv(nickEnv)
	if nick == "" {
		nstest.Main(m)
	}
	ctx, stop := context.WithTimeout(context.Background(), 3*time.Minute)
	defer stop()
	fmt.Println("chat ended:", Run(ctx, Options{
		Rooms: []string{chattest.Room}, Nick: nick, In: os.Stdin, Out: os.Stdout, Err: os.Stderr,
		Join: func(ctx context.Context, room string, _ io.Writer) (*clique.Group, error) {
			return clique.Join(ctx, room, clique.Config{FailAfter: 2 * time.Second})
		},
	}))
}

// A terminal is a chat in a tmux server of its own.
type terminal struct {
	t      testing.TB
	socket string
}

func openTerminal(t testing.TB, nick, state string, env ...string) terminal {
	nstest.Require(t, "tmux")
	self, err := os.Executable()
	chattest.Check(t, err)
	term := terminal{t, filepath.Join(t.TempDir(), "s")}
	args := []string{"set", "-g", "remain-on-exit", "on", ";", "set", "-g", "status", "off", ";", "new-session", "-d", "-x", "80", "-y", "24"}
	args = append(args, "env", "-u", "NO_COLOR", nickEnv+"="+nick, "XDG_STATE_HOME="+state)
	term.tmux(append(append(args, env...), self)...)
	t.Cleanup(func() { _ = exec.Command("tmux", "-S", term.socket, "kill-server").Run() })
	return term
}

func (term terminal) tmux(args ...string) string {
	term.t.Helper()
	out, err := exec.Command("tmux", append([]string{"-u", "-f", os.DevNull, "-S", term.socket}, args...)...).CombinedOutput()
	if err != nil {
		term.t.Fatalf("tmux %q: %v: %s", args, err, out)
	}
	return string(out)
}

func (term terminal) enter(line string) {
	term.tmux("send-keys", "-l", line, ";", "send-keys", "Enter")
}

// see waits until the screen matches pattern, and returns the match.
func (term terminal) see(pattern string) string {
	term.t.Helper()
	re, poll := regexp.MustCompile(pattern), time.NewTicker(10*time.Millisecond)
	defer poll.Stop()
	for start := time.Now(); ; <-poll.C {
		screen := term.tmux("capture-pane", "-p", "-S", "-1")
		if match := re.FindString(screen); match != "" {
			return match
		}
		if time.Since(start) > 30*time.Second {
			term.t.Fatalf("no %q in\n%s", pattern, screen)
		}
	}
}

func TestInTmux(t *testing.T) {
	tier.Long(t)
	state := t.TempDir()
	ann, bob := openTerminal(t, "ann", state), openTerminal(t, "bob", t.TempDir(), "NO_COLOR=yes")
	name := bob.see(`ann#\w{4}`)
	ann.see("with 1 other")

	ann.enter("bob, 水はどこですか")
	ann.see(`✓ +` + name + ` │ bob, 水はどこですか`)
	bob.see(`@ +` + name + ` │ bob, 水はどこですか {25}│`) // the member list stays in its column
	colour := regexp.MustCompile(`\x1b\[(\d+;)*[349][0-8][;m]`)
	if !colour.MatchString(ann.tmux("capture-pane", "-pe")) || colour.MatchString(bob.tmux("capture-pane", "-pe")) {
		t.Error("colour does not follow NO_COLOR")
	}

	bob.tmux("set-buffer", "first\n/quit\nthird", ";", "paste-buffer", "-p")
	bob.see("Send 3 pasted lines")
	bob.tmux("send-keys", "Enter", ";", "resize-window", "-x", "40", "-y", "12")
	bob.see(`(?m)^ │ third$`)
	ann.see(`(?s)first.*/quit.*third`)

	pid, _ := strconv.Atoi(strings.TrimSpace(ann.tmux("display", "-p", "#{pane_pid}")))
	process, err := os.FindProcess(pid)
	chattest.Check(t, err)
	chattest.Check(t, process.Kill())
	bob.enter("hello?")
	bob.see("not confirmed by " + name)

	ann = openTerminal(t, "ann", state)
	ann.see(`(?s)水はどこですか.*third.*as ` + name + `.*» +bob#\w{4} │ hello\?`)
	ann.enter("/quit")
	ann.see("chat ended: <nil>")
	bob.see(name + " left")
}

// BenchmarkStart times from starting tmux and the chat, with 10,000 stored
// lines, until the last of them shows and a typed word has been echoed.
func BenchmarkStart(b *testing.B) {
	state := b.TempDir()
	chattest.Stored(b, filepath.Join(state, "clique", "chat"), 10_000)
	for b.Loop() {
		term := openTerminal(b, "ann", state)
		term.see("10000")
		term.tmux("send-keys", "-l", "ready")
		term.see("› ready")
		b.StopTimer()
		term.tmux("send-keys", "C-c")
		term.see("chat ended")
		b.StartTimer()
	}
}
