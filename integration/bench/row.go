package main

import (
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/clique-mesh/clique/integration/bench/internal/trial"
)

// longPrefix starts the names of the rows that the default run leaves out.
const longPrefix = "long/"

// A row says how to get one line of the report.
type row struct {
	id, title, unit string
	figure          source
	target          *target
	beside          []source
}

// An entry is a trial, run with today's Clique or with the latest release.
type entry struct {
	trial    trial.Trial
	released bool
}

// A source is one metric of one entry.
type source struct {
	entry
	metric trial.Metric
	label  string // in place of the contestant's name
}

func of(t trial.Trial, m trial.Metric) source { return source{entry: entry{trial: t}, metric: m} }

// inRelease returns the same figure of the latest release.
func (s source) inRelease() source {
	s.released = true
	return s.as("the release")
}

func (s source) as(label string) source {
	s.label = label
	return s
}

func (s source) name() string {
	if s.label != "" {
		return s.label
	}
	return string(s.trial.Contestant())
}

type target struct {
	atLeast bool
	limit   float64
	of      *source
}

func atLeast(limit float64) *target { return &target{atLeast: true, limit: limit} }
func atMost(limit float64) *target  { return &target{limit: limit} }

// times makes the limit a multiple of another figure.
func (t *target) times(s source) *target {
	t.of = &s
	return t
}

func (r row) sources() []source {
	all := []source{r.figure}
	if r.target != nil && r.target.of != nil {
		all = append(all, *r.target.of)
	}
	return append(all, r.beside...)
}

// besideRelease adds the release's figure to a row of Clique's that lacks it.
func (r row) besideRelease() row {
	if released := r.figure.inRelease(); r.figure.trial.Contestant().IsClique() && !slices.Contains(r.sources(), released) {
		r.beside = append(slices.Clip(r.beside), released)
	}
	return r
}

func (r row) String() string { return fmt.Sprintf("%-22s %s", r.id, r.title) }

// choose returns the rows that match. A long row needs long, or an expression
// that mentions it as such, so that "-only chat" does not take five minutes.
func choose(rows []row, only *regexp.Regexp, long bool) []row {
	long = long || only != nil && strings.Contains(only.String(), "long")
	var chosen []row
	for _, r := range rows {
		if (only == nil || only.MatchString(r.id)) && (long || !strings.HasPrefix(r.id, longPrefix)) {
			chosen = append(chosen, r)
		}
	}
	return chosen
}
