package check

import "slices"

// sweepEvery is the number of sends between two sweeps.
const sweepEvery = 4096

// sweep drops the records that no reader can need any more. A wrong delivery of
// a swept message is still caught, by its reader's position or by the spans.
func (c *Checker) sweep() {
	present := make([]bool, 2*len(c.members))
	for _, m := range c.members {
		if !m.ended && m.view != nil {
			for _, other := range m.view.members {
				present[other.index] = true
			}
		}
	}
	for _, m := range senders(c.members...) {
		if m.owner.ended && !present[m.owner.index] {
			m.records = nil
		}
		if len(m.records) > 0 {
			m.records = slices.Delete(m.records, 0, m.obsolete())
		}
	}
}

// obsolete counts the records, from the oldest, whose readers are all past them.
func (m *member) obsolete() int {
	var s *span
	var done uint64 // all readers of s are past this message
	for i := range m.records {
		n := m.forgotten() + uint64(i) + 1
		if to := m.records[i].to; to != nil {
			if !to.ended && to.peer(m).passed < n {
				return i
			}
			continue
		}
		if s == nil || !s.holds(n) {
			at := slices.IndexFunc(m.spans, func(s *span) bool { return s.holds(n) })
			if at < 0 {
				return i
			}
			s = m.spans[at]
			done = s.done(m)
		}
		if n > done {
			return i
		}
	}
	return len(m.records)
}

// done returns the last message of s that no member of its view can still deliver.
func (s *span) done(from *member) uint64 {
	done := s.last
	for _, reader := range s.view.members {
		if !reader.beyond(s.view) {
			done = min(done, reader.peer(from).passed)
		}
	}
	return done
}

// beyond says whether m will never again be in v. A member need not install
// every view that lists it, so it is also beyond v if anybody went through v
// to m's view.
func (m *member) beyond(v *view) bool {
	return m.ended || slices.ContainsFunc(v.members, func(other *member) bool {
		step := v.stepOf(other)
		return step > 0 && m.view.stepOf(other) > step
	})
}
