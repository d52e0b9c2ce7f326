//go:build !router || !linux

package limits

// Here returns the limits for a chat whose store is in dir, or that has none.
// The full build keeps all that any release has stored, whatever the machine.
func Here(string) Limits { return Default }
