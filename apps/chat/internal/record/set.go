package record

import (
	"bytes"
	"encoding/binary"
	"maps"
	"slices"
	"sort"
)

// A Feed names the lines of one author's one run: a hash of the two.
type Feed [8]byte

// An ID names a line.
type ID struct {
	Feed Feed
	Seq  uint64
}

// Append appends the id's encoding.
func (id ID) Append(b []byte) []byte { return binary.AppendUvarint(append(b, id.Feed[:]...), id.Seq) }

// ID reads the name of a line.
func (r *Reader) ID() (id ID) {
	r.fill(id.Feed[:])
	id.Seq = r.Number(maxSeq - 1)
	return id
}

// A span is the sequence numbers from lo up to, and without, hi.
type span struct{ lo, hi uint64 }

// A Set holds line ids as ranges, so that its size follows the number of
// feeds and not of lines. The zero Set is empty.
type Set struct {
	feeds map[Feed][]span // sorted, apart, and never empty
	spans int
}

// SetOf holds the ids of lines.
func SetOf(lines []*Line) (s Set) {
	for _, l := range lines {
		s.Add(l.ID())
	}
	return s
}

// Spans is the number of ranges: a measure of the set's memory and encoding.
func (s *Set) Spans() int { return s.spans }

// Empty reports whether the set has no ids.
func (s *Set) Empty() bool { return s.spans == 0 }

// Count returns how many ids the set has, and how many its feeds must have
// had, since each counts from 0 without a gap.
func (s *Set) Count() (has, implied uint64) {
	for _, spans := range s.feeds {
		for _, sp := range spans {
			has = min(has+sp.hi-sp.lo, maxSeq)
		}
		implied = min(implied+spans[len(spans)-1].hi, maxSeq)
	}
	return has, implied
}

// Has reports whether id is in the set.
func (s *Set) Has(id ID) bool {
	spans := s.feeds[id.Feed]
	i := sort.Search(len(spans), func(i int) bool { return spans[i].hi > id.Seq })
	return i < len(spans) && spans[i].lo <= id.Seq
}

// Add puts id in the set.
func (s *Set) Add(id ID) { s.add(id.Feed, span{id.Seq, id.Seq + 1}) }

// AddAll puts all of t in the set.
func (s *Set) AddAll(t Set) {
	for feed, spans := range t.feeds {
		for _, sp := range spans {
			s.add(feed, sp)
		}
	}
}

func (s *Set) add(feed Feed, sp span) {
	if s.feeds == nil {
		s.feeds = make(map[Feed][]span)
	}
	spans := s.feeds[feed]
	i := sort.Search(len(spans), func(i int) bool { return spans[i].hi >= sp.lo })
	j := i
	for ; j < len(spans) && spans[j].lo <= sp.hi; j++ {
		sp = span{min(sp.lo, spans[j].lo), max(sp.hi, spans[j].hi)}
	}
	s.feeds[feed] = slices.Replace(spans, i, j, sp)
	s.spans += 1 - (j - i)
}

// Minus returns the ids of s that t lacks.
func (s *Set) Minus(t Set) (rest Set) {
	for feed, spans := range s.feeds {
		holes := t.feeds[feed]
		for _, sp := range spans {
			for len(holes) > 0 && holes[0].lo < sp.hi {
				if sp.lo < holes[0].lo {
					rest.add(feed, span{sp.lo, holes[0].lo})
				}
				if sp.lo = max(sp.lo, holes[0].hi); sp.lo >= sp.hi {
					break // the hole may reach into the next span
				}
				holes = holes[1:]
			}
			if sp.lo < sp.hi {
				rest.add(feed, sp)
			}
		}
	}
	return rest
}

// First returns at most n of the set's ranges.
func (s *Set) First(n int) (first Set) {
	for _, feed := range s.sorted() {
		for _, sp := range s.feeds[feed] {
			if first.spans < n {
				first.add(feed, sp)
			}
		}
	}
	return first
}

func (s *Set) sorted() []Feed {
	return slices.SortedFunc(maps.Keys(s.feeds), func(x, y Feed) int { return bytes.Compare(x[:], y[:]) })
}

// Append appends the set's encoding.
func (s *Set) Append(b []byte) []byte {
	b = binary.AppendUvarint(b, uint64(len(s.feeds)))
	for _, feed := range s.sorted() {
		b = append(b, feed[:]...)
		b = binary.AppendUvarint(b, uint64(len(s.feeds[feed])))
		var at uint64
		for _, sp := range s.feeds[feed] {
			b = binary.AppendUvarint(b, sp.lo-at)
			b = binary.AppendUvarint(b, sp.hi-sp.lo)
			at = sp.hi
		}
	}
	return b
}

// Set reads a set of at most limit spans.
func (r *Reader) Set(limit int) (s Set) {
	for feeds := r.Number(uint64(limit)); feeds > 0 && r.err == nil; feeds-- {
		var feed Feed
		r.fill(feed[:])
		var at uint64
		for n := r.Number(uint64(limit - s.spans)); n > 0; n-- {
			lo := at + r.Number(maxSeq-at)
			at = lo + r.Number(maxSeq-lo)
			if at == lo {
				r.fail()
				return Set{}
			}
			s.add(feed, span{lo, at})
		}
	}
	return s
}
