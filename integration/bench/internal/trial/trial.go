// Package trial runs one workload on one contestant, in a fresh group on a
// fresh rig, and returns what it measured. It knows no targets.
//
// A trial reads as a script. Its first failure ends the group, after which the
// remaining steps do nothing and [Lab.Run] returns that failure.
package trial

import (
	"context"
	"fmt"
	"log"
	"maps"
	"math"
	"slices"
	"strings"
	"time"

	"github.com/clique-mesh/clique/integration/bench/internal/contestant"
	"github.com/clique-mesh/clique/internal/testbed/rig"
)

// A Trial is a comparable value, so that rows can share its runs.
type Trial interface {
	Contestant() contestant.Kind
	// Light reports whether the trial leaves the processors so idle that
	// its runs can go side by side.
	Light() bool

	network() rig.Config
	run(*group) Figures
}

// A Metric names one figure of a trial.
type Metric string

// The metrics. Each trial says which it gives.
const (
	Rate        Metric = "msgs/s"              // at the slowest member
	Payload     Metric = "MB/s"                // at the slowest member
	Channel     Metric = "% of channel"        // payload at the slowest member
	Unfairness  Metric = "% off equal share"   // of the sender who is furthest off
	Work        Metric = "CPU µs/delivery"     // of all members together
	Allocations Metric = "allocations"         // for each datagram sent or received, at the worst member
	Memory      Metric = "MB"                  // resident, at the largest member
	Growth      Metric = "growth"              // of peak memory, over ten times as long
	Median      Metric = "p50 ms"              // from Send to another member's application
	P90         Metric = "p90 ms"              // likewise
	P99         Metric = "p99 ms"              // likewise
	Frames      Metric = "frames/message"      // all traffic counted
	Slowest     Metric = "max ms"              // the longest time to another member's application
	FrameRate   Metric = "frames/s"            // from all members
	AllFrames   Metric = "frames"              // likewise
	Dropped     Metric = "rooms that dropped"  // a member that no fault hit
	Undelivered Metric = "undelivered"         // messages, summed over members
	ViewChanges Metric = "view changes"        // after the group had formed
	IdleFrames  Metric = "frames/s per member" // on the air
	IdleBytes   Metric = "B/s per member"      // on the air, with all headers
	Formed      Metric = "formed s"            // from the first start to the full view
	Joined      Metric = "joined s"
	Left        Metric = "left s"
	Excluded    Metric = "excluded s"
	Merged      Metric = "merged s"

	Removal        Metric = "removal s" // from leaving for good, the median
	WorstRemoval   Metric = "worst removal s"
	Admission      Metric = "admission s" // from the return, the median
	WorstAdmission Metric = "worst admission s"
)

// Figures are the result of one run.
type Figures map[Metric]float64

func (f Figures) String() string {
	var parts []string
	for _, metric := range slices.Sorted(maps.Keys(f)) {
		parts = append(parts, fmt.Sprintf("%.4g %s", f[metric], metric))
	}
	return strings.Join(parts, ", ")
}

// worstOfRuns are the metrics that count faults or name an extreme, which a median would hide.
var worstOfRuns = []Metric{Undelivered, ViewChanges, Dropped, WorstRemoval, WorstAdmission}

// Summarize takes the median of each metric over the runs, or else the worst.
func Summarize(runs []Figures) Figures {
	summary := Figures{}
	for metric := range runs[0] {
		var values []float64
		for _, run := range runs {
			values = append(values, run[metric])
		}
		slices.Sort(values)
		n := len(values)
		if slices.Contains(worstOfRuns, metric) {
			summary[metric] = values[n-1]
		} else {
			summary[metric] = (values[(n-1)/2] + values[n/2]) / 2
		}
	}
	return summary
}

// percentile goes by nearest rank. sorted is not empty.
func percentile(sorted []float64, p float64) float64 {
	return sorted[int(math.Ceil(p*float64(len(sorted))/100))-1]
}

// A Lab is what all trials share.
type Lab struct {
	Kit   *contestant.Kit
	Scale float64     // multiplies every measured period
	Log   *log.Logger // if not nil, gets the members' logs and statistics
}

// Run runs t once. Unless profile is empty, Clique's members write profiles of
// the measured period to files whose names start with it.
func (lab *Lab) Run(ctx context.Context, t Trial, profile string) (Figures, error) {
	g, err := newGroup(ctx, lab, t, profile)
	if err != nil {
		return nil, err
	}
	defer g.close()
	figures := t.run(g)
	for _, r := range g.rooms {
		r.judge()
	}
	err = context.Cause(g.ctx)
	switch changes := g.viewChanges(); {
	case err == nil:
		return figures, nil
	case changes > 0: // which explains a gap, since a group that splits owes its other half nothing
		return nil, fmt.Errorf("after %v view changes: %w", changes, err)
	default:
		return nil, err
	}
}

func (lab *Lab) scaled(d time.Duration) time.Duration {
	return time.Duration(float64(d) * lab.Scale)
}
