//go:build router && linux

package limits

import (
	"runtime/debug"
	"syscall"
)

// Here returns the limits for a chat whose store is in dir, or that has none.
// It goes by Go's memory limit, which the command sets on a small machine.
func Here(dir string) Limits {
	m := Machine{Memory: debug.SetMemoryLimit(-1)}
	var fs syscall.Statfs_t
	if syscall.Statfs(dir, &fs) == nil {
		block := uint64(fs.Bsize)
		m.DiskSize, m.DiskFree = int64(fs.Blocks*block), int64(fs.Bavail*block)
	}
	return m.Limits()
}
