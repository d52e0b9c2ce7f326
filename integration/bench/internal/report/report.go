// Package report judges figures against their targets, and writes them as
// text, as a Markdown table and as an SVG chart. It measures nothing.
package report

import (
	"fmt"
	"math"
	"strconv"
	"strings"
)

// A Figure is one contestant's result.
type Figure struct {
	Name   string
	Value  float64 // +Inf for the time of what never happened
	Absent string  // why there is no value: Skipped or Failed
}

// A Target bounds a row's figure.
type Target struct {
	AtLeast bool    // else at most
	Limit   float64 // in the row's unit, or with Of a multiple of that figure
	Of      *Figure
}

// A Row is one line of the report.
type Row struct {
	ID, Title, Unit string
	Figure          Figure
	Target          *Target  // nil if the figure is only reported
	Beside          []Figure // others under the same workload
}

// Verdicts.
const (
	Met     = "met"
	Missed  = "missed"
	Skipped = "skipped"
	Failed  = "failed"
)

// Verdict is empty for a figure that has no target.
func (r Row) Verdict() string {
	t := r.Target
	switch {
	case r.Figure.Absent != "":
		return r.Figure.Absent
	case t == nil:
		return ""
	case t.Of != nil && t.Of.Absent != "":
		return t.Of.Absent
	case t.Of != nil && (t.Of.Value == 0 || t.Of.never()):
		return Failed // beating a contestant that stalled proves nothing
	}
	limit := t.Limit
	if t.Of != nil {
		limit *= t.Of.Value
	}
	if t.AtLeast && r.Figure.Value >= limit || !t.AtLeast && r.Figure.Value <= limit {
		return Met
	}
	return Missed
}

// others lists the figure that the target names, then those beside it.
func (r Row) others() []Figure {
	if r.Target == nil || r.Target.Of == nil {
		return r.Beside
	}
	return append([]Figure{*r.Target.Of}, r.Beside...)
}

// ratio divides the figure by what its target names: another figure or a
// number. With no target, it divides by the first figure beside it.
func (r Row) ratio() string {
	var base Figure
	if r.Target != nil && r.Target.Of == nil {
		base.Value = r.Target.Limit
	} else if others := r.others(); len(others) > 0 {
		base = others[0]
	}
	if r.Figure.Absent != "" || base.Absent != "" || base.Value == 0 || r.Figure.never() || base.never() {
		return ""
	}
	return number(r.Figure.Value / base.Value)
}

func (r Row) target() string {
	t := r.Target
	if t == nil {
		return ""
	}
	sign := "≤"
	if t.AtLeast {
		sign = "≥"
	}
	if t.Of == nil {
		return sign + " " + number(t.Limit)
	}
	return fmt.Sprintf("%s %s × %s", sign, number(t.Limit), t.Of.Name)
}

func (r Row) figure() string {
	if r.Figure.Absent != "" || r.Figure.never() {
		return r.Figure.text()
	}
	return strings.TrimSpace(r.Figure.text() + " " + r.Unit)
}

func (r Row) beside() string {
	var parts []string
	for _, f := range r.others() {
		parts = append(parts, f.Name+": "+f.text())
	}
	return strings.Join(parts, "; ")
}

func (f Figure) never() bool { return math.IsInf(f.Value, 1) }

func (f Figure) text() string {
	if f.Absent != "" {
		return f.Absent
	}
	if f.never() {
		return "never"
	}
	return number(f.Value)
}

// number keeps three significant digits.
func number(v float64) string {
	v, _ = strconv.ParseFloat(strconv.FormatFloat(v, 'e', 2, 64), 64) // cannot fail
	suffix := ""
	switch {
	case math.Abs(v) >= 1e6:
		v, suffix = v/1e6, "M"
	case math.Abs(v) >= 1e4:
		v, suffix = v/1e3, "k"
	}
	return strconv.FormatFloat(v, 'f', -1, 32) + suffix
}
