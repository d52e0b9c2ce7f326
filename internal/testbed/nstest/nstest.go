// Package nstest keeps tests that open sockets off the machine's own network.
// A test package re-executes itself in a fresh network namespace that has only
// loopback, and in which it may add links:
//
//	func TestMain(m *testing.M) { nstest.Main(m) }
//
//	func TestSockets(t *testing.T) {
//		nstest.Require(t, "ip")
//		...
//	}
//
// The package also gets a mount namespace with an empty /run and a /sys of its
// own, so "ip netns add" works without root and leaves nothing behind.
package nstest

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"testing"
)

// errNotIsolated says why this process may not open sockets, or is nil.
var errNotIsolated = errors.New("TestMain does not call nstest.Main")

// Main runs the tests in fresh namespaces and exits. Where there are none it
// runs them in place, and Require skips those that need one.
func Main(m *testing.M) { os.Exit(Run(m)) }

// Run is Main for a TestMain that has more to do. Code before Run executes
// twice, first outside the namespace; code after it only where the tests ran.
func Run(m *testing.M) int {
	errNotIsolated = isolate()
	return m.Run()
}

// Require skips the test unless it is isolated and every tool is on the PATH.
// With CI=true it fails instead.
func Require(t testing.TB, tools ...string) {
	t.Helper()
	if errNotIsolated != nil {
		Skip(t, "no network namespace: %v", errNotIsolated)
	}
	for _, tool := range tools {
		if _, err := exec.LookPath(tool); err != nil {
			Skip(t, "%s is not installed", tool)
		}
	}
}

// Skip skips a test for want of something on this machine. With CI=true it fails instead.
func Skip(t testing.TB, format string, args ...any) {
	t.Helper()
	reason := fmt.Sprintf(format, args...)
	if os.Getenv("CI") == "true" {
		t.Fatalf("cannot skip with CI=true: %s", reason)
	}
	t.Skipf("skipped: %s", reason)
}
