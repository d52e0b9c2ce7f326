package trial

import (
	"context"
	"errors"
	"path/filepath"
	"reflect"
	"testing"
	"time"

	"github.com/clique-mesh/clique/integration/bench/internal/contestant"
	"github.com/clique-mesh/clique/internal/testbed/nstest"
	"github.com/clique-mesh/clique/internal/testbed/rig"
	"github.com/clique-mesh/clique/internal/testbed/tier"
)

func TestMain(m *testing.M) { nstest.Main(m) }

func TestSummarize(t *testing.T) {
	got := Summarize([]Figures{{Rate: 9, ViewChanges: 0}, {Rate: 1, ViewChanges: 2}, {Rate: 3, ViewChanges: 0}})
	if want := (Figures{Rate: 3, ViewChanges: 2}); !reflect.DeepEqual(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
}

func TestUnfairness(t *testing.T) {
	if got := unfairness([]int64{110, 110, 110, 70}); got != 30 {
		t.Errorf("got %v%%, want 30%%", got)
	}
}

// TestTrials keeps the harness working. It judges no speed.
func TestTrials(t *testing.T) {
	tier.Long(t)
	nstest.Require(t, "go", "ip", "nft")
	kit, err := contestant.NewKit(filepath.Join(t.TempDir(), "kit"), contestant.Sources{})
	if err != nil {
		t.Fatal(err)
	}
	lab := &Lab{Kit: kit, Scale: 1}
	pair := rig.Config{Hosts: 2}
	for _, tc := range []struct {
		trial  Trial
		metric Metric
	}{
		{Flood{Who: contestant.Total, Net: pair, Senders: 2, Size: 100, Period: time.Second}, Rate},
		{Flood{Who: contestant.Raw, Net: pair, Senders: 1, Size: 1400, Period: time.Second}, Rate},
		{Chat{Who: contestant.Clique, Net: rig.Config{Hosts: 2, Loss: 10}, Period: time.Second}, P99},
		{Stream{Net: pair, Size: 100, Period: time.Second}, Rate},
		{Wander{Net: rig.Config{Hosts: 3, Loss: 10}, Silent: 1, Period: time.Second}, FrameRate},
	} {
		if err := kit.Build(t.Context(), tc.trial.Contestant()); err != nil {
			t.Fatal(err)
		}
		if figures, err := lab.Run(t.Context(), tc.trial, ""); err != nil || !(figures[tc.metric] > 0) {
			t.Errorf("%+v: got %v, %v", tc.trial, figures, err)
		}
	}

	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	if _, err := lab.Run(ctx, Chat{Who: contestant.Clique, Net: pair}, ""); !errors.Is(err, context.Canceled) {
		t.Errorf("a cancelled run returned %v", err)
	}
}
