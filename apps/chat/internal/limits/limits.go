// Package limits holds the bounds that decide how much memory and disk a chat takes.
// Members with different limits share a room.
package limits

// Limits are the bounds of one chat.
type Limits struct {
	Lines        int   // of one room, in memory and on disk
	HistoryBytes int64 // of one room's history file

	FileBytes   int64 // of one file that is sent or fetched
	DiskQuota   int64 // for the files of all rooms
	MemoryQuota int64 // in place of DiskQuota, if that is 0 or the chat stores nothing
	// Overhear keeps the files that others fetch, while the quota has space, so
	// that they need not cross the air again. It costs writes that nobody here asked for.
	Overhear bool
}

// Default suits a laptop. The formats allow no more lines, history or bytes in a file.
var Default = Limits{
	Lines:        10_000,
	HistoryBytes: 8 << 20,
	FileBytes:    64 << 20,
	DiskQuota:    512 << 20,
	MemoryQuota:  128 << 20,
	Overhear:     true,
}
