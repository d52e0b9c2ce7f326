package check

// A span is the run of one sender's messages that belongs to one view. A
// sender's spans never overlap, and every reader delivers a prefix of each.
type span struct {
	view        *view
	first, last uint64 // of those that anybody delivered; 0 if none

	// The highest message that a reader did without. It must belong to an
	// earlier view, so first stays above it.
	skipped   uint64
	skipper   *member
	skippedBy messageID
}

// progress is what one member has delivered in one view. Because it delivers
// prefixes, the last message of each sender stands for the whole set.
type progress struct {
	last []uint64 // by seat of the sender; direct messages do not count

	totals uint64 // total-order messages
	order  uint64 // a hash of their sequence
	odd    messageID
	oddAt  uint64 // odd is the first of them that another reader had in another place
}

func (m *member) deliver(from *member, msg *Message) error {
	id := messageID{from, msg.N}
	r := from.record(id.n)
	if err := m.admit(id, msg, r); err != nil {
		return err
	}
	seat := m.peer(from).seat - 1
	if err := m.view.spans[seat].extend(m, id, r); err != nil {
		return err
	}
	previous := m.peer(from).delivered
	if err := m.pass(messageID{from, id.n - 1}, id); err != nil {
		return err
	}
	// A record holds only what its predecessors do not, so those that m did not
	// deliver count as well.
	for n := max(previous, from.forgotten()) + 1; n <= min(id.n, from.sent); n++ {
		for _, cause := range from.record(n).after {
			if cause.n <= m.peer(cause.from).passed {
				continue // spares the call in the checker's hottest loop
			}
			if err := m.pass(cause, id); err != nil {
				return err
			}
		}
	}

	p := m.peer(from)
	p.delivered, p.passed = id.n, id.n
	if !p.news && from != m && from == from.owner {
		p.news = true
		m.news = append(m.news, from)
	}
	if !msg.Direct {
		m.progress.last[seat] = id.n
		if msg.Total {
			m.progress.rank(id, r)
		}
	}
	return nil
}

// admit checks what needs no other reader's log.
func (m *member) admit(id messageID, msg *Message, r *record) error {
	switch p := m.peer(id.from); {
	case m.view == nil:
		return violation(Integrity, "%s delivers %s before any view", m, id)
	case msg.Corrupt:
		return violation(Integrity, "%s delivers %s with a damaged payload", m, id)
	case id.n == 0, id.n > id.from.sent && !id.from.owner.truncated:
		return violation(Integrity, "%s delivers %s, which was never sent", m, id)
	case p.seat == 0:
		return violation(Integrity, "%s delivers %s in view %s, which lacks the sender", m, id, m.view)
	case msg.View != m.view.id:
		return violation(SameView, "%s is in view %s, but delivers %s as of view %s", m, m.view, id, msg.View)
	case r != nil && r.to != nil && r.to != m:
		return violation(Direct, "%s delivers %s, which is for %s", m, id, r.to)
	case id.n == p.delivered, id.n < p.delivered && m.view.spans[p.seat-1].holds(id.n):
		return violation(Integrity, "%s delivers %s twice", m, id)
	case id.n < p.delivered:
		return violation(FIFO, "%s delivers %s after %s", m, id, messageID{id.from, p.delivered})
	case id.n <= p.passed:
		return violation(Causal, "%s delivers %s after %s, which depends on it", m, id, p.passedBy)
	case r != nil && msg.Direct != (r.to != nil):
		return violation(Direct, "%s delivers %s with direct=%t, unlike its send", m, id, msg.Direct)
	case r != nil && r.to == nil && msg.Total != r.total:
		return violation(TotalOrder, "%s delivers %s with total=%t, unlike its send", m, id, msg.Total)
	}
	return nil
}

// pass notes that m delivers the message by, which comes after cause and all
// earlier messages of cause's sender.
func (m *member) pass(cause, by messageID) error {
	p := m.peer(cause.from)
	if cause.n <= p.passed {
		return nil
	}
	owed := m.lastOwed(cause.from, cause.n)
	p.passed, p.passedBy = cause.n, by
	if owed == 0 || p.seat == 0 {
		return nil
	}
	s := &m.view.spans[p.seat-1]
	if owed > s.skipped {
		s.skipped, s.skipper, s.skippedBy = owed, m, by
	}
	if cause.from.owner == m {
		return violation(SelfDelivery, "%s delivers %s without its own %s", m, by, messageID{cause.from, owed})
	}
	if r := cause.from.record(owed); r != nil && (r.to == m || r.readIn == m.view) {
		return gap(m, by, messageID{cause.from, owed}, m.view) // no earlier view can excuse it
	}
	return s.checkPrefix(cause.from)
}

func (s *span) holds(n uint64) bool { return s.first <= n && n <= s.last }

// extend notes that reader delivers id in s's view.
func (s *span) extend(reader *member, id messageID, r *record) error {
	if s.holds(id.n) {
		return nil
	}
	from := id.from
	if step := s.view.stepOf(from.owner); r != nil && step > 0 && step < r.step {
		return violation(SameView, "%s delivers %s in view %s, but its sender had gone on to %s", reader, id, s.view, r.readIn)
	}
	// The common case, the sender's newest message in its newest view, needs no search.
	newest := id.n > from.highest && (s.last == 0 || s.last == from.highest)
	if s.last == 0 {
		s.first = id.n
		from.spans = append(from.spans, s)
	}
	s.first, s.last = min(s.first, id.n), max(s.last, id.n)
	from.highest = max(from.highest, id.n)
	if !newest {
		for _, other := range from.spans {
			if other != s && other.first <= s.last && s.first <= other.last {
				return violation(SameView, "%s delivers %s in view %s, but %s to #%d belong to view %s",
					reader, id, s.view, messageID{from, other.first}, other.last, other.view)
			}
		}
	}
	return s.checkPrefix(from)
}

func (s *span) checkPrefix(from *member) error {
	if s.last == 0 || s.first > s.skipped {
		return nil
	}
	return gap(s.skipper, s.skippedBy, messageID{from, s.skipped}, s.view)
}

func gap(reader *member, got, lacks messageID, v *view) error {
	g := Causal
	if got.from == lacks.from {
		g = FIFO
	}
	return violation(g, "%s delivers %s in view %s without %s, which comes before it", reader, got, v, lacks)
}

// rank appends a total-order message to the sequence.
func (p *progress) rank(id messageID, r *record) {
	p.totals++
	p.order = mix(mix(p.order+uint64(id.from.index)) + id.n)
	switch {
	case r == nil:
	case r.rank == 0:
		r.rank = p.totals
	case r.rank != p.totals && p.oddAt == 0:
		p.odd, p.oddAt = id, p.totals
	}
}
