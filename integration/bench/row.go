package main

import (
	"fmt"
	"regexp"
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

// A source is one metric of one trial.
type source struct {
	trial  trial.Trial
	metric trial.Metric
	label  string // in place of the contestant's name
}

func of(t trial.Trial, m trial.Metric) source { return source{trial: t, metric: m} }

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
