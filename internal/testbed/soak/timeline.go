package soak

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"time"
)

// Sizes in pixels. Positions along the time axis are percentages.
const (
	rowHeight       = 18
	pixelsPerSecond = 8 // at least, up to maxTimeline; a long timeline scrolls
	maxTimeline     = 30000
	typicalWidth    = 1000
	partColours     = 6 // as in report.html
)

// A timeline shows each host's views, under the faults.
type timeline struct {
	Width, Height int
	Rows          []label
	Ticks         []label
	Bars          []bar
}

type label struct {
	At   float64
	Text string
}

type bar struct {
	X, Width          float64
	Y, Height         int
	Class, Text, Hint string
}

func newTimeline(h *history) timeline {
	t := timeline{Width: min(int(h.length.Seconds()*pixelsPerSecond), maxTimeline)}
	pixels := float64(max(t.Width, typicalWidth))
	t.Ticks = timeTicks(h.length, int(pixels/100))
	add := func(from, to time.Duration, y, height int, class, text, hint string) {
		b := bar{h.percent(from), h.percent(to - from), y, height, class, text, fmt.Sprintf("%s, %.2f to %.2f s", hint, from.Seconds(), to.Seconds())}
		if b.Width/100*pixels < float64(4+6*len(text)) {
			b.Text = ""
		}
		b.Width = max(b.Width, 100/pixels)
		t.Bars = append(t.Bars, b)
	}

	var lanes []time.Duration // when each is free
	for _, m := range h.marks {
		lane := slices.IndexFunc(lanes, func(free time.Duration) bool { return free <= m.from })
		if lane < 0 {
			lane, lanes = len(lanes), append(lanes, 0)
		}
		lanes[lane] = m.to
		add(m.from, m.to, lane*rowHeight, rowHeight-2, "fault", string(m.fault.kind), m.fault.String())
	}
	top := 0
	if len(lanes) > 0 {
		top = len(lanes)*rowHeight + 6
		t.Rows = append(t.Rows, label{0, "faults"})
	}
	classes := viewClasses(h)
	for host, spans := range h.spans {
		y := top + host*rowHeight
		t.Rows = append(t.Rows, label{float64(y), fmt.Sprint("host ", host)})
		for _, s := range spans {
			add(s.from, s.to, y, rowHeight-2, classes[s.view], fmt.Sprint(s.size), fmt.Sprintf("%s in view %s of %d", s.member, s.view, s.size))
		}
	}
	for _, m := range h.marks {
		hit := slices.MinFunc(m.fault.sets, func(a, b []int) int { return len(a) - len(b) })
		for _, host := range hit {
			add(m.from, m.to, top+(host+1)*rowHeight-5, 3, "fault", "", m.fault.String())
		}
	}
	t.Height = top + len(h.spans)*rowHeight
	return t
}

// viewClasses colours views in the order of their first appearance, so that
// views which are near in time differ.
func viewClasses(h *history) map[string]string {
	spans := slices.Concat(h.spans...)
	slices.SortStableFunc(spans, func(a, b span) int { return cmp.Compare(a.from, b.from) })
	classes := map[string]string{}
	var whole, parts int
	for _, s := range spans {
		switch {
		case classes[s.view] != "":
		case s.size == 1:
			classes[s.view] = "alone"
		case s.size == len(h.spans):
			classes[s.view] = fmt.Sprint("whole", whole%2)
			whole++
		default:
			classes[s.view] = fmt.Sprint("part", parts%partColours)
			parts++
		}
	}
	return classes
}

func (h *history) percent(d time.Duration) float64 {
	return math.Round(1e6*d.Seconds()/h.length.Seconds()) / 1e4
}

// timeTicks returns at most n labels, at round times.
func timeTicks(length time.Duration, n int) []label {
	step := time.Second
	for i := 0; length/step >= time.Duration(n); i++ {
		step = time.Duration([]int{2, 5, 10, 30, 60, 120, 300, 600, 1800, 3600}[min(i, 9)]) * time.Second << max(0, i-9)
	}
	var ticks []label
	for at := time.Duration(0); at < length-step/3; at += step {
		s := int(at.Seconds())
		text := fmt.Sprintf("%d:%02d", s/60, s%60)
		if length >= time.Hour {
			text = fmt.Sprintf("%d:%02d:%02d", s/3600, s/60%60, s%60)
		}
		ticks = append(ticks, label{100 * at.Seconds() / length.Seconds(), text})
	}
	return ticks
}
