package main

import (
	"context"
	"errors"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/clique-mesh/clique/integration/bench/internal/contestant"
	"github.com/clique-mesh/clique/integration/bench/internal/report"
	"github.com/clique-mesh/clique/integration/bench/internal/trial"
)

func TestRowNamesAreUnique(t *testing.T) {
	seen := map[string]bool{}
	for _, r := range catalogue() {
		if seen[r.id] {
			t.Errorf("two rows are named %s", r.id)
		}
		seen[r.id] = true
	}
}

func TestLongRowsMustBeAskedFor(t *testing.T) {
	rows := []row{{id: "chat"}, {id: "long/chat"}}
	for only, want := range map[string]int{"": 1, "chat": 1, "long/": 1, "chat|long": 2} {
		if got := choose(rows, regexp.MustCompile(only), false); len(got) != want {
			t.Errorf("-only %q chose %v", only, got)
		}
	}
	if got := choose(rows, nil, true); len(got) != 2 {
		t.Errorf("-long chose %v", got)
	}
}

func TestContestantsTakeTurnsAndRowsShareRuns(t *testing.T) {
	var order []contestant.Kind
	r := &runner{
		opt:      options{runs: 2},
		skipped:  map[contestant.Kind]bool{corosync: true},
		outcomes: map[entry]*outcome{},
		run: func(_ context.Context, e entry, _ string) (trial.Figures, error) {
			order = append(order, e.trial.Contestant())
			if e.trial.Contestant() == norm {
				return nil, errors.New("this failure is part of the test")
			}
			return trial.Figures{trial.Rate: float64(len(order))}, nil
		},
	}
	row := throughputRows()[0]
	r.measure(t.Context(), row)
	got := r.measure(t.Context(), row)

	if want := []contestant.Kind{clique, jgroups, norm, clique, jgroups}; !slices.Equal(order, want) {
		t.Errorf("ran %v, want %v", order, want)
	}
	if got.Figure.Value != 2.5 || got.Target.Of.Value != 3.5 || got.Beside[0].Absent != report.Skipped || got.Beside[1].Absent != report.Failed {
		t.Errorf("got %s", got.Text())
	}
}

func TestTheReleaseStandsOnceBesideEachRowOfClique(t *testing.T) {
	for _, r := range catalogue() {
		want := 0
		if r.figure.trial.Contestant().IsClique() {
			want = 1
		}
		if got := slices.DeleteFunc(r.besideRelease().sources(), func(s source) bool { return !s.released }); len(got) != want {
			t.Errorf("%s has %d figures of the release", r.id, len(got))
		}
	}
}

func TestPublishReplacesOnlyTheResults(t *testing.T) {
	opt := options{docs: t.TempDir()}
	path := filepath.Join(opt.docs, manualFile)
	if err := os.WriteFile(path, []byte("head\n"+resultsBegin+"stale\n"+resultsEnd+"tail\n"), 0o600); err != nil {
		t.Fatal(err)
	}
	if err := publish(opt, []report.Row{{ID: "fresh"}}); err != nil {
		t.Fatal(err)
	}
	data, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	text := string(data)
	if !strings.HasPrefix(text, "head\n"+resultsBegin) || !strings.HasSuffix(text, resultsEnd+"tail\n") ||
		!strings.Contains(text, "fresh") || strings.Contains(text, "stale") {
		t.Errorf("the manual is now:\n%s", text)
	}
}
