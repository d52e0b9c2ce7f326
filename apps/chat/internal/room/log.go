package room

import (
	"cmp"
	"slices"

	"github.com/clique-mesh/clique/apps/chat/internal/record"
)

const seenSpans = 1 << 16 // bounds the memory of lines no longer held

// A log holds the lines of a room, shown or waiting to be.
type log struct {
	keep  int // lines
	shown []*record.Line
	held  []Said     // in order of arrival
	seen  record.Set // both of these, and lines dropped for age
	clock uint64     // the greatest seen
	topic *record.Line
}

func newLog(h record.History, keep int) log {
	g := log{keep: keep}
	g.seen.AddAll(h.Forgotten)
	for _, l := range h.Lines {
		g.note(l)
		g.show(l)
	}
	return g
}

func (g *log) note(l *record.Line) {
	if g.seen.Spans() >= seenSpans {
		g.seen = record.SetOf(g.all())
	}
	g.seen.Add(l.ID())
	g.clock = max(g.clock, l.Clock)
}

func (g *log) show(l *record.Line) {
	if l.Supersedes(g.topic) {
		g.topic = l
	}
	g.shown = append(g.shown, l)
	if len(g.shown) > g.keep+g.keep/4 {
		g.shown, _ = record.Newest(g.shown, g.keep)
	}
}

// release shows the held lines, questions before their replies.
func (g *log) release() []Said {
	held := g.held
	g.held = nil
	slices.SortStableFunc(held, func(a, b Said) int { return cmp.Compare(a.Line.Clock, b.Line.Clock) })
	for _, s := range held {
		g.show(s.Line)
	}
	return held
}

func (g *log) all() []*record.Line {
	lines := slices.Clip(g.shown)
	for _, s := range g.held {
		lines = append(lines, s.Line)
	}
	return lines
}

// summary names all the lines that this member can supply, in two sets, since one has only so many ranges.
func (g *log) summary() (recent, older record.Set) {
	for _, l := range slices.Backward(g.all()) {
		if recent.Spans() < maxSpans {
			recent.Add(l.ID())
		} else if older.Spans() < maxSpans {
			older.Add(l.ID())
		}
	}
	return recent, older
}

// lacking is how many lines we have never seen, at the least, if another member has seen that many.
func (g *log) lacking(theirs uint64) uint64 {
	ours, implied := g.seen.Count()
	return max(implied, theirs) - ours
}
