package soak

import (
	"fmt"
	"math"
	"strconv"
	"strings"
)

// A chart plots series against time. Both axes run from 0 to 100.
type chart struct {
	Title  string
	Lines  []chartLine
	Levels []label
	Ticks  []label
	Faults []bar
}

type chartLine struct{ Name, Path string }

// A measure reads one value off a point. NaN or an infinity leaves a gap.
type measure struct {
	name  string
	value func(*point) float64
}

func charts(h *history) []chart {
	quantile := func(q float64) func(*point) float64 {
		return func(p *point) float64 {
			if p.latency.count == 0 {
				return math.NaN()
			}
			return p.latency.quantile(q).Seconds() * 1e3
		}
	}
	return []chart{
		newChart(h, "Latency, ms", logScale, measure{"p99", quantile(0.99)}, measure{"p50", quantile(0.5)}),
		newChart(h, "Throughput, messages a second", linearScale,
			measure{"delivered to others", func(p *point) float64 { return p.perSecond(p.latency.count) }},
			measure{"sent", func(p *point) float64 { return p.perSecond(p.sent) }}),
		newChart(h, "Frames a message", linearScale,
			measure{"all traffic counted", func(p *point) float64 { return float64(p.frames) / float64(p.sent) }}),
		newChart(h, "Resident memory, MB", linearScale,
			measure{"largest member", func(p *point) float64 { return float64(p.largest) / 1e6 }},
			measure{"median member", func(p *point) float64 { return float64(p.median) / 1e6 }},
			measure{"the soak", func(p *point) float64 { return float64(p.own) / 1e6 }}),
	}
}

// A scale fits an axis to the highest value. It returns round levels, and a
// function that gives the share of the axis that lies below a value.
type scale func(highest float64) (levels []float64, share func(float64) float64)

func linearScale(highest float64) (levels []float64, share func(float64) float64) {
	step := 1.0
	for i := 0; highest/step > 5; i++ {
		step *= []float64{2, 2.5, 2}[i%3]
	}
	top := step * max(1, math.Ceil(highest/step))
	for level := 0.0; level <= top; level += step {
		levels = append(levels, level)
	}
	return levels, func(v float64) float64 { return v / top }
}

func logScale(highest float64) (levels []float64, share func(float64) float64) {
	const lowest = -1 // as a power of ten
	top := math.Ceil(math.Log10(max(highest, 10)))
	for power := lowest; power <= int(top); power++ {
		levels = append(levels, math.Pow10(power))
	}
	return levels, func(v float64) float64 { return max(0, math.Log10(v)-lowest) / (top - lowest) }
}

func newChart(h *history, title string, fit scale, measures ...measure) chart {
	known := func(v float64) bool { return !math.IsNaN(v) && !math.IsInf(v, 0) }
	highest := 0.0
	for _, m := range measures {
		for i := range h.series {
			if v := m.value(&h.series[i]); known(v) {
				highest = max(highest, v)
			}
		}
	}
	levels, share := fit(highest)
	c := chart{Title: title, Ticks: timeTicks(h.length, typicalWidth/100)}
	for _, level := range levels {
		c.Levels = append(c.Levels, label{100 - 100*share(level), strconv.FormatFloat(level, 'f', -1, 64)})
	}
	for _, m := range h.marks {
		c.Faults = append(c.Faults, bar{X: h.percent(m.from), Width: h.percent(m.to - m.from)})
	}
	for _, m := range measures {
		var path strings.Builder
		pen := 'M'
		for i := range h.series {
			p := &h.series[i]
			if v := m.value(p); known(v) {
				fmt.Fprintf(&path, "%c%.2f %.1fh0", pen, h.percent((p.from+p.to)/2), 100-100*share(v)) // h0 shows a lone point
				pen = 'L'
			} else {
				pen = 'M'
			}
		}
		c.Lines = append(c.Lines, chartLine{m.name, path.String()})
	}
	return c
}
