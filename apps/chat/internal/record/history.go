package record

// Keep is the number of lines that a room remembers.
const Keep = 10_000

// A History is what a room remembers between runs.
type History struct {
	Lines     []*Line // in the order shown
	Forgotten Set     // lines once held, which must not come back as news
}

// Supersedes reports whether l is a topic, and a later one than topic, which may be nil.
// Every member picks the same topic from the same lines, in whatever order they came.
func (l *Line) Supersedes(topic *Line) bool {
	if l.Kind != Topic {
		return false
	}
	return topic == nil || l.Clock > topic.Clock || l.Clock == topic.Clock && l.Text > topic.Text
}

// Newest returns the last n of lines, after the current topic if that is older, and the rest.
func Newest(lines []*Line, n int) (kept, rest []*Line) {
	var topic *Line
	for _, l := range lines {
		if l.Supersedes(topic) {
			topic = l
		}
	}
	for i, l := range lines {
		if l == topic || i >= len(lines)-n {
			kept = append(kept, l)
		} else {
			rest = append(rest, l)
		}
	}
	return kept, rest
}
