// Package tier parts the quick tests of "make test" from those of "make test-long".
package tier

import "testing"

// Reason is what a test says when the quick tier leaves it out.
const Reason = "runs in make test-long"

// Long leaves a test out of the quick tier.
func Long(t testing.TB) {
	t.Helper()
	if testing.Short() {
		t.Skip(Reason)
	}
}
