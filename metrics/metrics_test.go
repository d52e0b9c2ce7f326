package metrics

import (
	"os"
	"reflect"
	"regexp"
	"slices"
	"testing"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/testutil"

	"github.com/clique-mesh/clique"
)

// fixed is a group whose figures never change.
type fixed clique.Stats

func (f fixed) Stats() clique.Stats { return clique.Stats(f) }

// sample has another value in every field, so that a mix-up shows.
func sample(room, name string) prometheus.Collector {
	return NewCollector(fixed(sampleStats(room, name)))
}

func sampleStats(room, name string) clique.Stats {
	return clique.Stats{
		Room: room, Self: clique.Member{ID: "A", Name: name},
		Members: 1, ViewChanges: 2, ViewChangeTime: 3 * time.Millisecond,
		MessagesSent: 4, MessagesDelivered: 5,
		Sent: clique.Traffic{Packets: 6, Bytes: 7}, Received: clique.Traffic{Packets: 8, Bytes: 9},
		FramesSent:     map[string]clique.Traffic{"data": {Packets: 10, Bytes: 11}},
		FramesReceived: map[string]clique.Traffic{"session": {Packets: 12, Bytes: 13}},
		Drops:          map[string]uint64{"malformed": 14},
		RepairsAsked:   15, RepairsAnswered: 16, RepairsSuppressed: 17,
		WindowUsed: 18, WindowSize: 19, HeldBack: 20, Backlog: 21, RoundTrip: 22 * time.Millisecond,
	}
}

func TestGoldenExposition(t *testing.T) {
	stats := reflect.ValueOf(sampleStats("lobby", "a"))
	for field, value := range stats.Fields() {
		if value.IsZero() {
			t.Errorf("Stats.%s needs a metric, and a value in this test", field.Name)
		}
	}
	want, err := os.Open("testdata/metrics.txt")
	if err != nil {
		t.Fatal(err)
	}
	defer want.Close()
	if err := testutil.CollectAndCompare(sample("lobby", "a"), want); err != nil {
		t.Error(err)
	}
}

func TestPromlint(t *testing.T) {
	problems, err := testutil.CollectAndLint(sample("lobby", "a"))
	if err != nil || len(problems) > 0 {
		t.Error(problems, err)
	}
}

func TestGroupsShareARegistry(t *testing.T) {
	registry := prometheus.NewPedanticRegistry()
	registry.MustRegister(sample("lobby", "a"), sample("lobby", `"b" é`), sample("other", "a"))
	if n, err := testutil.GatherAndCount(registry, "clique_members"); n != 3 || err != nil {
		t.Errorf("%d series, %v", n, err)
	}
}

func TestAlertsAndManualNameRealMetrics(t *testing.T) {
	var all []string
	for _, m := range table {
		all = append(all, "clique_"+m.name)
	}
	for path, complete := range map[string]bool{"../contrib/alerts.yml": false, "../docs/operations.md": true} {
		text, err := os.ReadFile(path)
		if err != nil {
			t.Fatal(err)
		}
		named := regexp.MustCompile(`clique_\w+`).FindAllString(string(text), -1)
		for _, name := range named {
			if !slices.Contains(all, name) {
				t.Errorf("%s names %s, which does not exist", path, name)
			}
		}
		for _, name := range all {
			if complete && !slices.Contains(named, name) {
				t.Errorf("%s lacks %s", path, name)
			}
		}
	}
}
