package sim

import (
	"bytes"
	"flag"
	"fmt"
	"os"
	"runtime"
	"runtime/debug"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/clique-mesh/clique/internal/mark"
	"github.com/clique-mesh/clique/internal/testbed/tier"
)

var (
	seedsFlag = flag.Uint64("seeds", 600, "how many seeds the swarm runs")
	firstFlag = flag.Uint64("first", 0, "the first of them")
	seedFlag  = flag.Int64("seed", -1, "replay this seed of the swarm alone, with its trace")
	traceFlag = flag.Bool("show", false, "print the traces of scenarios")
)

const maxFailures = 8

// TestSwarm runs many seeds, each of which picks its own sizes, workload and faults.
func TestSwarm(t *testing.T) {
	if *seedFlag >= 0 {
		_, err := runSeed(uint64(*seedFlag), os.Stdout)
		must(t, err)
		return
	}
	tier.Long(t)
	var (
		next, failures atomic.Uint64
		mu             sync.Mutex
		marks          mark.Counts
		workers        sync.WaitGroup
	)
	defer debug.SetGCPercent(debug.SetGCPercent(800))
	for range runtime.GOMAXPROCS(0) {
		workers.Go(func() {
			for i := next.Add(1) - 1; i < *seedsFlag && failures.Load() < maxFailures; i = next.Add(1) - 1 {
				hit, err := runSeed(*firstFlag+i, nil)
				if err != nil {
					t.Error(describeFailure(*firstFlag+i, err, failures.Add(1) == 1))
				}
				mu.Lock()
				for m, n := range hit {
					marks[m] += min(n, 1)
				}
				mu.Unlock()
			}
		})
	}
	workers.Wait()
	for m, n := range marks {
		t.Logf("%7d of %d seeds: %v", n, *seedsFlag, mark.Mark(m))
		if n == 0 && !t.Failed() {
			defer t.Errorf("no seed ran the branch %q", mark.Mark(m))
		}
	}
}

func describeFailure(seed uint64, err error, withTrace bool) string {
	report := fmt.Sprintf("seed %d: %v\nreplay: go test ./internal/sim -run TestSwarm -seed %d", seed, err, seed)
	if !withTrace {
		return report
	}
	var trace bytes.Buffer
	_, _ = runSeed(seed, &trace) // fails as before
	lines := strings.Split(trace.String(), "\n")
	return report + "\nthe trace ends:\n" + strings.Join(lines[max(len(lines)-40, 0):], "\n")
}

// The simulator must tell each of them from the others, or it would report damage.
func TestReaderLagsByMoreThanATagCanCount(t *testing.T) {
	scenario(t, 1, Config{}, func(t *testing.T, w *World) {
		members := form(t, w, 2)
		members[1].StopReading()
		for range generated + 100 {
			members[0].Send(20, Options{})
		}
		w.Run(time.Second)
		members[1].ReadEvery(0)
	})
}

func TestSeedReplaysExactly(t *testing.T) {
	for seed := range uint64(10) {
		var first, second bytes.Buffer
		_, _ = runSeed(seed, &first)
		_, _ = runSeed(seed, &second)
		if first.Len() == 0 || !bytes.Equal(first.Bytes(), second.Bytes()) {
			t.Errorf("seed %d gave two different traces", seed)
		}
	}
}
