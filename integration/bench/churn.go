package main

import (
	"slices"
	"time"

	"github.com/clique-mesh/clique/integration/bench/internal/trial"
	"github.com/clique-mesh/clique/internal/testbed/rig"
)

// churnRows ask how those who stay fare while others come and go.
func churnRows() []row { return slices.Concat(wanderRows(), crashRows()) }

func wanderRows() []row {
	mesh := func(rate, wanderers int) trial.Wander {
		return trial.Wander{Net: rig.Config{Hosts: 24, Rate: rate, Loss: 10}, Silent: 6, Wanderers: wanderers, Period: time.Minute}
	}
	wandering := func(id, title string, t trial.Wander) []row {
		return []row{
			{id: id + "/p99", title: title + ": p99 among the steady", unit: "ms", figure: of(t, trial.P99), target: atMost(500)},
			{id: id + "/p90", title: "the same: p90", unit: "ms", figure: of(t, trial.P90)},
			{id: id + "/frames", title: "the same: frames a second", figure: of(t, trial.FrameRate), target: atMost(120)},
			{id: id + "/merge", title: "the same: last return to one view", unit: "s", figure: of(t, trial.Merged), target: atMost(5)},
			{id: id + "/dropped", title: "the same: rooms in which a steady member is removed", figure: of(t, trial.Dropped), target: atMost(0)},
		}
	}
	still, follow := mesh(6e6, 0), trial.Follow{Wander: mesh(6e6, 6)}
	return slices.Concat([]row{
		{
			id: "still/p99", title: "24 members on 6 Mbit/s at 10% loss, 4 lines a second, nobody wanders: p99", unit: "ms",
			figure: of(still, trial.P99), target: atMost(72),
		},
		{id: "still/frames", title: "the same: frames a second", figure: of(still, trial.FrameRate), target: atMost(36)},
	},
		wandering("wander6", "six of the 24 wander, 6 Mbit/s", mesh(6e6, 6)),
		wandering("wander1", "six of the 24 wander, 1 Mbit/s", mesh(1e6, 6)),
		[]row{
			{
				id: "follow/removal", title: "six of the 24 wander, 6 Mbit/s: leaving for good to removal, median", unit: "s",
				figure: of(follow, trial.Removal), target: atMost(7),
			},
			{id: "follow/removal/worst", title: "the same: worst", unit: "s", figure: of(follow, trial.WorstRemoval)},
			{id: "follow/admission", title: "the same: return to admission, median", unit: "s", figure: of(follow, trial.Admission), target: atMost(3)},
			{id: "follow/admission/worst", title: "the same: worst", unit: "s", figure: of(follow, trial.WorstAdmission)},
		})
}

func crashRows() []row {
	crashes := trial.TwoCrashes{Net: rig.Config{Hosts: 12, SingleFrames: true}}
	transfer := func(restarts bool) source {
		return of(trial.Transfer{Net: rig.Config{Hosts: 4, Rate: 6e6}, Size: 1 << 20, Restarts: restarts}, trial.Slowest)
	}
	return []row{
		{
			id: "crashes/wait", title: "two of 12 members are killed 2 s apart: the longest wait of a line", unit: "ms",
			figure: of(crashes, trial.Slowest), target: atMost(300),
		},
		{id: "crashes/frames", title: "the same: frames in 10 s", figure: of(crashes, trial.AllFrames), target: atMost(500)},
		{
			id: "restarts/1MiB", title: "1 MiB and then a line at 6 Mbit/s, while a fourth member restarts every second", unit: "ms",
			figure: transfer(true), target: atMost(3).times(transfer(false).as("calm")),
		}, {
			id: "failafter/dropped", title: "one of five has --fail-after 12s and a sixth crashes: rooms, of six, that remove one of the five",
			figure: of(trial.MixedFailureTimes{Rooms: 6, Healthy: 5}, trial.Dropped), target: atMost(0),
		},
	}
}
