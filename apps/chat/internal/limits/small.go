package limits

// flashSize is the size below which a file system is taken for a router's flash, which writing wears out.
const flashSize = 128 << 20

// A Machine is what a chat has to live within, in bytes.
type Machine struct {
	Memory             int64
	DiskSize, DiskFree int64 // of the file system with the store, or 0 without one
}

// Limits shrinks the defaults to fit. Nothing is kept that nobody here has asked for, and no file goes to flash.
func (m Machine) Limits() Limits {
	l := Limits{
		Lines:        int(min(max(m.Memory>>14, 200), int64(Default.Lines))),
		HistoryBytes: min(m.Memory/16, Default.HistoryBytes), // which is read whole
		MemoryQuota:  min(m.Memory/4, Default.MemoryQuota),
	}
	if m.DiskSize > 0 { // its free space changes, and the history must not be cut for that
		l.HistoryBytes = min(l.HistoryBytes, m.DiskSize/16)
	}
	l.HistoryBytes = max(l.HistoryBytes, 64<<10)
	quota := l.MemoryQuota
	if m.DiskSize >= flashSize && m.DiskFree/2 > quota {
		l.DiskQuota = min(m.DiskFree/2, Default.DiskQuota)
		quota = l.DiskQuota
	}
	l.FileBytes = min(quota/2, Default.FileBytes)
	return l
}
