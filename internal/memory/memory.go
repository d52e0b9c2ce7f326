// Package memory tells how much memory the machine can give this process, so
// that a member on a small one takes less, or says what it lacks.
package memory

import (
	"fmt"
	"io/fs"
	"math"
	"os"
	"runtime"
	"runtime/debug"
	"strconv"
	"strings"
	"sync"
)

// Unknown stands for a figure that the system does not give. It is more than any other.
const Unknown = math.MaxInt64

// Reserve is the part of the available memory that is not there to take. Linux
// counts the pages of running programs as available, and a machine without swap
// that has to give those up spends all its time reading them in again.
const Reserve = 10 << 20

// Spare is how many bytes this process can take now, on top of what it has.
func Spare() int64 {
	if runtime.GOOS != "linux" {
		return Unknown
	}
	return spare(os.DirFS("/"))
}

func spare(root fs.FS) int64 {
	text, _ := fs.ReadFile(root, "proc/meminfo") // no file, no figure
	for line := range strings.Lines(string(text)) {
		if f := strings.Fields(line); len(f) == 3 && f[0] == "MemAvailable:" {
			if kiB, err := strconv.ParseInt(f[1], 10, 48); err == nil {
				return max(kiB<<10-Reserve, 0)
			}
		}
	}
	return Unknown
}

// Allowance is how many bytes this process should live within: Go's memory limit
// if there is one, and else what was spare when it first asked.
func Allowance() int64 {
	if limit := debug.SetMemoryLimit(-1); limit != Unknown {
		return limit
	}
	return spareAtFirst()
}

var spareAtFirst = sync.OnceValue(Spare)

// Ample is the allowance from which nothing is made smaller.
const Ample = 128 << 20

// Scale returns full if memory is ample, and else a like part of it, but at least a sixteenth.
func Scale(full int) int {
	return int(int64(full) * min(max(Allowance(), Ample/16), Ample) / Ample)
}

// ForMessages is how many bytes a new member may give to large messages. Go's
// limit has no say, for passing that costs only time, and a refused message is lost.
func ForMessages() int { return int(min(max(Spare(), 4<<20), math.MaxInt32)) }

// Check returns an error unless size bytes are spare for the purpose.
func Check(purpose string, size int64) error {
	if Spare() < size {
		debug.FreeOSMemory()
	}
	return check(purpose, size, Spare())
}

func check(purpose string, size, spare int64) error {
	if spare >= size {
		return nil
	}
	return fmt.Errorf("%s takes %d MiB of memory, and this machine can spare %d", purpose, size>>20, spare>>20)
}
