package limits

import (
	"math"
	"testing"
)

func TestLimitsFitTheMachine(t *testing.T) {
	const k, m = 1 << 10, 1 << 20
	ample := Default
	ample.Overhear = false
	for name, c := range map[string]struct {
		Machine
		want Limits
	}{
		"flash":     {Machine{16 * m, 4 * m, 3 * m}, Limits{Lines: 1024, HistoryBytes: 256 * k, FileBytes: 2 * m, MemoryQuota: 4 * m}},
		"no store":  {Machine{Memory: 16 * m}, Limits{Lines: 1024, HistoryBytes: m, FileBytes: 2 * m, MemoryQuota: 4 * m}},
		"full disk": {Machine{16 * m, 1000 * m, 0}, Limits{Lines: 1024, HistoryBytes: m, FileBytes: 2 * m, MemoryQuota: 4 * m}},
		"USB stick": {Machine{16 * m, 1000 * m, 200 * m}, Limits{Lines: 1024, HistoryBytes: m, FileBytes: 50 * m, DiskQuota: 100 * m, MemoryQuota: 4 * m}},
		"server":    {Machine{math.MaxInt64, 1 << 40, 1 << 39}, ample},
	} {
		if got := c.Limits(); got != c.want {
			t.Errorf("%s: got %+v, want %+v", name, got, c.want)
		}
	}
}
