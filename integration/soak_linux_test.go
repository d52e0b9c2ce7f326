package integration

import (
	"bufio"
	"bytes"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/clique-mesh/clique/internal/testbed/nstest"
	"github.com/clique-mesh/clique/internal/testbed/tier"
)

// soakCommand runs clique-soak in an empty directory, which is also its place for temporary files.
func soakCommand(t *testing.T, args ...string) *exec.Cmd {
	t.Helper()
	cmd := exec.CommandContext(t.Context(), program(t, "clique-soak"), args...)
	cmd.Dir = t.TempDir()
	cmd.Env = append(cmd.Environ(), "TMPDIR="+cmd.Dir)
	// Pdeathsig follows the thread that starts the command. A free thread might be
	// taken for a namespace by another test's rig, and end with it.
	runtime.LockOSThread()
	t.Cleanup(runtime.UnlockOSThread)
	cmd.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	return cmd
}

func wantExit(t *testing.T, cmd *exec.Cmd, status int, says string) {
	t.Helper()
	out, _ := cmd.CombinedOutput()
	if cmd.ProcessState.ExitCode() != status || !bytes.Contains(out, []byte(says)) {
		t.Fatalf("%v, want %d and %q:\n%s", cmd.ProcessState, status, says, out)
	}
}

func wantFiles(t *testing.T, dir string, want ...string) {
	t.Helper()
	entries, err := os.ReadDir(dir)
	must(t, err)
	var got []string
	for _, e := range entries {
		got = append(got, e.Name())
	}
	if !slices.Equal(got, want) {
		t.Fatalf("%s holds %q, want %q", dir, got, want)
	}
}

func TestShortSoak(t *testing.T) {
	tier.Long(t)
	t.Parallel()
	cmd := soakCommand(t, "--nodes", "5", "--duration", "12s", "--loss", "10", "--seed", "7", "--report", "out.html")
	wantExit(t, cmd, 0, "No violation")
	wantFiles(t, cmd.Dir, "out.html")
}

// A filter between clique and the soak loses one line of one member's output.
func TestSoakCatchesALostMessage(t *testing.T) {
	tier.Long(t)
	t.Parallel()
	nstest.Require(t, "sed")
	broken := filepath.Join(t.TempDir(), "broken")
	script := fmt.Sprintf("#!/bin/sh\n'%s' \"$@\" | case \"$*\" in *host1*) sed -u '/\"text\":\"5 /d';; *) cat;; esac\n", program(t, "clique"))
	syscall.ForkLock.RLock() // a fork during the write would make the file busy
	err := os.WriteFile(broken, []byte(script), 0o755)
	syscall.ForkLock.RUnlock()
	must(t, err)

	cmd := soakCommand(t, "--nodes", "2", "--duration", "30s", "--faults", "none", "--seed", "1", "--clique", broken)
	wantExit(t, cmd, 1, "clique-soak: violation: ")
	kept, _ := filepath.Glob(filepath.Join(cmd.Dir, "clique-soak-1-*"))
	if len(kept) != 1 {
		t.Fatalf("logs are in %q", kept)
	}
	wantFiles(t, kept[0], "host0.log", "host1.log", "report.html", "soak.log")
}

func TestSoakSaysWhatIsMissing(t *testing.T) {
	tier.Long(t)
	t.Parallel()
	wantExit(t, soakCommand(t, "--faults", "fire"), 2, "--faults must be")
	wantExit(t, soakCommand(t, "--clique", "absent"), 3, "--clique")
	wantExit(t, soakCommand(t, "--report", "absent/out.html"), 3, "--report")
}

func TestSoakLeavesNothingBehind(t *testing.T) {
	tier.Long(t)
	t.Parallel()
	for _, signal := range []syscall.Signal{syscall.SIGINT, syscall.SIGKILL} {
		t.Run(signal.String(), func(t *testing.T) {
			cmd := soakCommand(t, "--nodes", "3", "--faults", "pause")
			stderr, err := cmd.StderrPipe()
			must(t, err)
			must(t, cmd.Start())
			for lines := bufio.NewScanner(stderr); !strings.Contains(lines.Text(), "  pause "); {
				if !lines.Scan() {
					t.Fatal("the soak ended before its first fault:", cmd.Wait())
				}
			}
			started := children(cmd.Process.Pid)
			if len(started) != 3 || !holdsNamespace(started[0]) {
				t.Fatalf("want three members, found %v", started)
			}

			must(t, cmd.Process.Signal(signal))
			_ = cmd.Wait() // it fails either way
			if status := cmd.ProcessState.ExitCode(); signal == syscall.SIGINT && status != 130 {
				t.Errorf("exit status %d, want 130", status)
			}
			// The namespaces have no names, so they end with the last process in them.
			for deadline := time.Now().Add(patience); slices.ContainsFunc(started, holdsNamespace); time.Sleep(10 * time.Millisecond) {
				if time.Now().After(deadline) {
					t.Fatalf("some of %v still run", started)
				}
			}
			wantFiles(t, cmd.Dir)
		})
	}
}

// children returns the /proc directories of a process's children.
func children(pid int) (found []string) {
	paths, _ := filepath.Glob("/proc/[0-9]*/status")
	for _, path := range paths {
		if status, _ := os.ReadFile(path); bytes.Contains(status, fmt.Appendf(nil, "\nPPid:\t%d\n", pid)) {
			found = append(found, filepath.Dir(path))
		}
	}
	return found
}

// holdsNamespace is false for a process that has ended, whether or not it has been reaped.
func holdsNamespace(process string) bool {
	_, err := os.Readlink(process + "/ns/net")
	return err == nil
}
