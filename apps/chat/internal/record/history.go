package record

import (
	"cmp"
	"slices"
)

// An Input stands for something that one user typed, by a hash of the id that their face gave it.
type Input [12]byte

// Input reads an input.
func (r *Reader) Input() (in Input) {
	r.fill(in[:])
	return in
}

// A History is what a room remembers between runs.
type History struct {
	Lines     []*Line  // in the order shown
	Forgotten Set      // lines once held, which must not come back as news
	People    []Person // who has been present, whether they spoke or not
	Inputs    []Input  // what has been said, and must not be again if a face repeats it
}

// Supersedes reports whether l is a topic, and a later one than topic, which may be nil.
// Every member picks the same topic from the same lines, in whatever order they came.
func (l *Line) Supersedes(topic *Line) bool {
	if l.Kind != Topic {
		return false
	}
	return topic == nil || l.Clock > topic.Clock || l.Clock == topic.Clock && l.Text > topic.Text
}

// ByClock returns a copy of lines, the oldest first.
func ByClock(lines []*Line) []*Line {
	return slices.SortedStableFunc(slices.Values(lines), func(a, b *Line) int { return cmp.Compare(a.Clock, b.Clock) })
}

// Newest parts lines, in their order, into the newest n with the current topic, and the rest.
// It goes by their clocks, so that a distant past that is caught up on does not displace the present.
func Newest(lines []*Line, n int) (kept, rest []*Line) {
	var topic *Line
	for _, l := range lines {
		if l.Supersedes(topic) {
			topic = l
		}
	}
	old := make(map[*Line]bool)
	if len(lines) > n {
		for _, l := range ByClock(lines)[:len(lines)-n] {
			old[l] = true
		}
	}
	for _, l := range lines {
		if l == topic || !old[l] {
			kept = append(kept, l)
		} else {
			rest = append(rest, l)
		}
	}
	return kept, rest
}
