package main

import (
	"context"
	"fmt"
	"log"
	"path/filepath"
	"strings"
	"sync"

	"github.com/clique-mesh/clique/integration/bench/internal/contestant"
	"github.com/clique-mesh/clique/integration/bench/internal/report"
	"github.com/clique-mesh/clique/integration/bench/internal/trial"
)

// maxAbreast bounds the runs of a light trial that go side by side.
const maxAbreast = 3

// A runner measures rows. An entry that several rows name is run for the first only.
type runner struct {
	opt      options
	run      func(ctx context.Context, e entry, profile string) (trial.Figures, error)
	skipped  map[contestant.Kind]bool
	outcomes map[entry]*outcome
}

// An outcome is the runs of one entry so far.
type outcome struct {
	mu     sync.Mutex
	runs   []trial.Figures
	failed bool
}

func (r *runner) measure(ctx context.Context, row row) report.Row {
	// Contestants take turns, so that a machine that drifts treats them alike.
	for busy := true; busy && ctx.Err() == nil; {
		busy = false
		for i, s := range row.sources() {
			name := row.id
			if i > 0 {
				name += fmt.Sprint("-beside", i)
			}
			busy = r.advance(ctx, name, s.entry) || busy
		}
	}

	result := report.Row{ID: row.id, Title: row.title, Unit: row.unit, Figure: r.figure(row.figure)}
	if t := row.target; t != nil {
		result.Target = &report.Target{AtLeast: t.atLeast, Limit: t.limit}
		if t.of != nil {
			result.Target.Of = new(r.figure(*t.of))
		}
	}
	for _, s := range row.beside {
		result.Beside = append(result.Beside, r.figure(s))
	}
	return result
}

// advance makes e's next run, or several if it is light, and reports whether there was one.
func (r *runner) advance(ctx context.Context, name string, e entry) bool {
	t, o := e.trial, r.outcomes[e]
	if o == nil {
		o = &outcome{}
		r.outcomes[e] = o
	}
	done := len(o.runs)
	if r.skipped[t.Contestant()] || o.failed || done == r.opt.runs {
		return false
	}
	abreast := 1
	if t.Light() {
		abreast = min(maxAbreast, r.opt.runs-done)
	}
	var wg sync.WaitGroup
	for i := range abreast {
		profile := ""
		if r.opt.profile && done+i == 0 {
			profile = filepath.Join(r.opt.out, strings.ReplaceAll(name, "/", "-"))
		}
		wg.Go(func() {
			figures, err := r.run(ctx, e, profile)
			o.mu.Lock()
			defer o.mu.Unlock()
			if err != nil {
				o.failed = true
				log.Printf("%s, %s: %v", name, t.Contestant(), err)
				return
			}
			o.runs = append(o.runs, figures)
			if r.opt.verbose {
				log.Printf("%s, %s, run %d: %v", name, t.Contestant(), len(o.runs), figures)
			}
		})
	}
	wg.Wait()
	return true
}

func (r *runner) figure(s source) report.Figure {
	f := report.Figure{Name: s.name()}
	switch o := r.outcomes[s.entry]; {
	case r.skipped[s.trial.Contestant()]:
		f.Absent = report.Skipped
	case o == nil || o.failed || len(o.runs) == 0:
		f.Absent = report.Failed
	default:
		var ok bool
		if f.Value, ok = trial.Summarize(o.runs)[s.metric]; !ok {
			panic(fmt.Sprintf("%T does not measure %s", s.trial, s.metric))
		}
	}
	return f
}
