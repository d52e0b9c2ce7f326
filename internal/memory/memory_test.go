package memory

import (
	"runtime/debug"
	"testing"
	"testing/fstest"
)

func TestSpare(t *testing.T) {
	for meminfo, want := range map[string]int64{
		"MemTotal:  57000 kB\nMemFree: 9000 kB\nMemAvailable:   24576 kB\n": 24<<20 - Reserve,
		"MemAvailable: 67108864 kB\n":                                       64<<30 - Reserve,
		"MemAvailable: 100 kB\n":                                            0,
		"MemAvailable: much kB\n":                                           Unknown,
		"MemTotal: 57000 kB\n":                                              Unknown, // before Linux 3.14
	} {
		if got := spare(fstest.MapFS{"proc/meminfo": {Data: []byte(meminfo)}}); got != want {
			t.Errorf("%q: got %d, want %d", meminfo, got, want)
		}
	}
	if got := spare(fstest.MapFS{}); got != Unknown {
		t.Errorf("without /proc: got %d", got)
	}
}

func TestScaleFollowsGosLimit(t *testing.T) {
	defer debug.SetMemoryLimit(debug.SetMemoryLimit(-1))
	for limit, want := range map[int64]int{1 << 20: 512, 32 << 20: 2048, Ample: 8192, Unknown - 1: 8192} {
		debug.SetMemoryLimit(limit)
		if got := Scale(8192); got != want {
			t.Errorf("within %d bytes: got %d, want %d", limit, got, want)
		}
	}
}

func TestCheckGivesBothFigures(t *testing.T) {
	const want = "this takes 19 MiB of memory, and this machine can spare 14"
	if err := check("this", 19<<20, 14<<20); err == nil || err.Error() != want {
		t.Error(err)
	}
	if err := check("this", 19<<20, 19<<20); err != nil {
		t.Error(err)
	}
}
