package soak

import (
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/clique-mesh/clique/internal/sim/check"
	"github.com/clique-mesh/clique/internal/testbed/rig"
)

// A long run's report has the latest of each of these.
const (
	maxSpans = 40000 // for all hosts together
	maxMarks = 4000
	maxNotes = 12000
)

// A history is what a report is made of. Times count from the start of the run.
type history struct {
	length time.Duration
	spans  [][]span // by host
	marks  []*mark
	notes  []string
	series series

	undisturbed histogram // latency of messages that met no fault
	amongSteady histogram // latency between hosts that stayed, of messages sent while others wandered
	recovery    histogram // from the end of a round to one view

	launched, gathered time.Duration // when all members had started, and first had one view

	faults, views, calms, refused uint64
}

// A span is one member's time in one view. While it lasts, to is 0.
type span struct {
	from, to     time.Duration
	member, view string
	size         int
}

// A mark is a fault's time. While it lasts, to is 0.
type mark struct {
	from, to time.Duration
	fault    *fault
}

// A recorder makes a history in bounded memory. Its methods are safe from any goroutine.
type recorder struct {
	began time.Time

	mu sync.Mutex
	history
	current   point
	air       rig.Traffic   // at the last sample
	calmSince time.Duration // or 0 during a round
	wandered  wandering     // the latest such round
}

func newRecorder(began time.Time, hosts int) *recorder {
	return &recorder{began: began, history: history{spans: make([][]span, hosts)}}
}

// lock returns the time, and the function that unlocks.
func (r *recorder) lock() (time.Duration, func()) {
	r.mu.Lock()
	return time.Since(r.began), r.mu.Unlock
}

func appendBounded[T any](s []T, x T, bound int) []T { return append(s[max(0, len(s)+1-bound):], x) }

func (r *recorder) view(host int, member string, v check.View) {
	now, unlock := r.lock()
	defer unlock()
	r.views++
	r.closeSpan(host, now)
	r.spans[host] = appendBounded(r.spans[host], span{now, 0, member, v.ID, len(v.Members)}, maxSpans/len(r.spans))
}

func (r *recorder) ended(host int) {
	now, unlock := r.lock()
	defer unlock()
	r.closeSpan(host, now)
}

func (r *recorder) closeSpan(host int, now time.Duration) {
	if spans := r.spans[host]; len(spans) > 0 && spans[len(spans)-1].to == 0 {
		spans[len(spans)-1].to = now
	}
}

func (r *recorder) installs() uint64 {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.views
}

func (r *recorder) send(accepted bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if accepted {
		r.current.sent++
	} else {
		r.refused++
	}
}

func (r *recorder) delivery(reader, sender int, latency time.Duration) {
	now, unlock := r.lock()
	defer unlock()
	r.current.latency.add(latency)
	if r.calmSince > 0 && now-latency >= r.calmSince {
		r.undisturbed.add(latency)
	}
	if r.wandered.covers(now-latency, reader, sender) {
		r.amongSteady.add(latency)
	}
}

// wandering notes that these hosts come and go, until the returned function is called.
func (r *recorder) wandering(hosts []int) (end func()) {
	now, unlock := r.lock()
	defer unlock()
	r.wandered = wandering{hosts: hosts, from: now}
	return func() {
		now, unlock := r.lock()
		defer unlock()
		r.wandered.to = now
	}
}

func (r *recorder) disturb() {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.calmSince = 0
}

// recovered notes one view of everybody, awaited from one time and installed at the other.
func (r *recorder) recovered(from, to time.Time) {
	now, unlock := r.lock()
	defer unlock()
	r.calmSince = now
	if r.faults == 0 {
		r.launched, r.gathered = from.Sub(r.began), to.Sub(r.began)
	} else {
		r.recovery.add(to.Sub(from))
	}
}

func (r *recorder) neededCalm() {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.calms++
}

func (r *recorder) beginFault(f *fault) *mark {
	now, unlock := r.lock()
	defer unlock()
	m := &mark{from: now, fault: f}
	r.faults++
	r.marks = appendBounded(r.marks, m, maxMarks)
	return m
}

func (r *recorder) endFault(m *mark) {
	now, unlock := r.lock()
	defer unlock()
	m.to = now
}

// note adds a line to the journal, and returns it.
func (r *recorder) note(text string) string {
	now, unlock := r.lock()
	defer unlock()
	line := stamp(now, text)
	r.notes = appendBounded(r.notes, line, maxNotes)
	return line
}

func stamp(now time.Duration, text string) string {
	return fmt.Sprintf("%8.2f  %s", now.Seconds(), text)
}

func (r *recorder) sample(air rig.Traffic, memory []uint64, own uint64) {
	now, unlock := r.lock()
	defer unlock()
	p, added := &r.current, air.Sub(r.air)
	p.to, p.samples, p.frames, p.bytes, p.own = now, 1, added.Frames, added.Bytes, own
	if slices.Sort(memory); len(memory) > 0 {
		p.largest, p.median = memory[len(memory)-1], memory[len(memory)/2]
	}
	if n := len(r.series); n > 0 && p.to-p.from < time.Second/2 {
		r.series[n-1].merge(p) // too short for a rate of its own
	} else {
		r.series.add(p)
	}
	r.current, r.air = point{from: now}, air
}

func (r *recorder) progress(of time.Duration) string {
	now, unlock := r.lock()
	defer unlock()
	total := r.series.total()
	return stamp(now, fmt.Sprintf("%.0f%%: %d sent, %d delivered, %d faults, largest member %s",
		min(100, 100*now.Seconds()/of.Seconds()), total.sent, total.latency.count, r.faults, megabytes(total.largest)))
}

// finish returns the history so far. Members may go on printing.
func (r *recorder) finish() *history {
	now, unlock := r.lock()
	defer unlock()
	h := r.history
	h.length, h.spans = now, nil
	for host := range r.spans {
		r.closeSpan(host, now)
		h.spans = append(h.spans, slices.Clone(r.spans[host]))
	}
	for _, m := range h.marks {
		if m.to == 0 {
			m.to = now
		}
	}
	return &h
}
