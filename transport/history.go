package transport

import (
	"slices"

	"github.com/clique-mesh/clique/internal/wire"
)

// maxSpans is how many departures a history remembers.
const maxSpans = 1024

// A span ties another member to this one's messages with numbers in (after, through].
type span struct {
	member         wire.Member
	after, through uint64
}

// covers reports whether the span has any of the messages in (after, through],
// which went to one incarnation, or with 0 to everybody.
func (s span) covers(after, through, to uint64) bool {
	return (to == 0 || to == s.member.Incarnation) && max(after, s.after) < min(through, s.through)
}

// A history is the spans of the members that departed last.
type history struct {
	spans     []span
	forgotten uint64 // spans up to this message may be gone
}

func (h *history) record(s span) {
	if s.after >= s.through {
		return
	}
	if len(h.spans) == maxSpans {
		h.forgotten = max(h.forgotten, h.spans[0].through)
		h.spans = slices.Delete(h.spans, 0, 1)
	}
	h.spans = append(h.spans, s)
}

// find returns the members with a span that covers the messages, and whether it knows them all.
func (h *history) find(after, through, to uint64) (members []wire.Member, complete bool) {
	for _, s := range h.spans {
		if s.covers(after, through, to) && !slices.Contains(members, s.member) {
			members = append(members, s.member)
		}
	}
	return members, after >= h.forgotten
}
