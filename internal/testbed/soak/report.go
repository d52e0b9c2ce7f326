package soak

import (
	"bytes"
	"context"
	_ "embed"
	"errors"
	"fmt"
	"html/template"
	"os"
	"strings"
	"time"
)

//go:embed report.html
var reportHTML string

var reportTemplate = template.Must(template.New("report").Parse(reportHTML))

// A report is the outcome of a run, ready to print. Its exported fields are the template's.
type report struct {
	Verdict, Class, Detail string
	Command                string
	Figures                []figure
	Timeline               timeline
	Charts                 []chart
	Notes                  []string
}

type figure struct{ Name, Value string }

func newReport(cfg Config, h *history, err error) *report {
	r := &report{
		Verdict: "No violation", Class: "pass", Command: cfg.Command(),
		Figures: figures(h), Timeline: newTimeline(h), Charts: charts(h), Notes: h.notes,
	}
	switch {
	case errors.Is(err, ErrViolation):
		r.Verdict, r.Class, r.Detail = "Violation", "fail", strings.TrimPrefix(err.Error(), ErrViolation.Error()+": ")
	case errors.Is(err, context.Canceled):
		r.Verdict, r.Class, r.Detail = "Interrupted", "unfinished", "No violation so far. The calm phase did not run."
	case err != nil:
		r.Verdict, r.Class, r.Detail = "Not completed", "unfinished", err.Error()
	}
	return r
}

func figures(h *history) []figure {
	total := h.series.total()
	list := []figure{{"Run", fmt.Sprintf("%v, %d members, %d faults, %d views installed", h.length.Round(time.Second), len(h.spans), h.faults, h.views)}}
	add := func(known bool, name, format string, args ...any) {
		if known {
			list = append(list, figure{name, fmt.Sprintf(format, args...)})
		}
	}
	add(true, "Messages", "%d sent, %d deliveries to others (%.0f a second)", total.sent, total.latency.count, total.perSecond(total.latency.count))
	add(h.refused > 0, "Not sent", "%d, because their sender was far behind", h.refused)
	add(total.latency.count > 0, "Latency", "%s", spread(&total.latency))
	add(h.undisturbed.count > 0 && h.faults > 0, "Between faults", "%s", spread(&h.undisturbed))
	add(h.amongSteady.count > 0, "Among the steady", "%s, while others wandered", spread(&h.amongSteady))
	add(h.gathered > 0, "First full view", "%s after the first member started, %s after the last", duration(h.gathered), duration(h.gathered-h.launched))
	add(h.recovery.count > 0, "Recovery", "p50 %s, max %s in %d rounds", duration(h.recovery.quantile(0.5)), duration(h.recovery.max), h.recovery.count)
	add(h.calms > 0, "Slow recovery", "%d times only after loss and traffic stopped", h.calms)
	add(true, "On the air", "%.0f frames and %.1f kB a second", total.perSecond(total.frames), total.perSecond(total.bytes)/1e3)
	add(total.sent > 0, "Frames a message", "%.2f", float64(total.frames)/float64(total.sent))
	if n := len(h.series); n >= 4 {
		// The first quarter is warm-up.
		add(true, "Member memory", "at most %s; %s in the second quarter, %s in the last",
			megabytes(total.largest), megabytes(h.series[n/4:n/2].total().largest), megabytes(h.series[n-n/4:].total().largest))
	}
	add(true, "Soak memory", "at most %s", megabytes(total.own))
	return list
}

func spread(h *histogram) string {
	return fmt.Sprintf("p50 %s, p90 %s, p99 %s, max %s", duration(h.quantile(0.5)), duration(h.quantile(0.9)), duration(h.quantile(0.99)), duration(h.max))
}

func duration(d time.Duration) string {
	switch ms := d.Seconds() * 1e3; {
	case ms < 10:
		return fmt.Sprintf("%.1f ms", ms)
	case ms < 1000:
		return fmt.Sprintf("%.0f ms", ms)
	default:
		return fmt.Sprintf("%.1f s", d.Seconds())
	}
}

func megabytes(n uint64) string { return fmt.Sprintf("%.1f MB", float64(n)/1e6) }

func (r *report) summary() string {
	var b strings.Builder
	for _, f := range r.Figures {
		fmt.Fprintf(&b, "%-17s %s\n", f.Name, f.Value)
	}
	fmt.Fprintf(&b, "%-17s %s\n", "Verdict", r.Verdict)
	return b.String()
}

func (r *report) journal() string {
	return r.Command + "\n\n" + strings.Join(r.Notes, "\n") + "\n\n" + r.summary() + r.Detail + "\n"
}

func (r *report) write(path string) error {
	var page bytes.Buffer
	if err := reportTemplate.Execute(&page, r); err != nil {
		return err
	}
	return os.WriteFile(path, page.Bytes(), 0o666)
}
