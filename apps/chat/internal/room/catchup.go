package room

import (
	"slices"
	"time"

	"github.com/clique-mesh/clique"
	"github.com/clique-mesh/clique/apps/chat/internal/record"
)

// Catching up has three steps. When a view brings newcomers, every member offers
// the ids that it holds. Whoever lacks some asks the first member that offered
// them. The answer is multicast, so a whole side of a merge gets one copy.
// It is bulk, so a long history does not hold up its supplier's own lines.
//
// Meanwhile arriving lines are held, since one may reply to a line still on its way.

const patience = 5 * time.Second // without progress, after which held lines are shown

// A Gap says that after catching up, at least this many lines have still never come here.
type Gap uint64

// A supplier is another member of the view, as a source of history.
type supplier struct {
	id      clique.MemberID
	awaited clique.ViewID // the view whose offer it still owes, if any
	needed  bool          // a held line may reply to something in that offer
	offer   record.Set    // what we lacked of its latest offer
	asked   record.Set    // our request that it has not finished answering
}

type catchUp struct {
	suppliers []*supplier
	aired     record.Set // what we have relayed since the last newcomer, which reaches everybody before our next answer
	giveUpAt  time.Time  // zero when waiting for nothing

	fetched  bool   // lines have been relayed to us since we last looked for a gap
	mostSeen uint64 // the most lines that a supplier has ever seen
	gap      uint64 // the last that we found
}

func (c *catchUp) supplier(id clique.MemberID) *supplier {
	for _, s := range c.suppliers {
		if s.id == id {
			return s
		}
	}
	return &supplier{id: id}
}

// blocks reports whether a held line may be a reply to one that is yet to come.
func (c *catchUp) blocks() bool {
	return !c.giveUpAt.IsZero() && slices.ContainsFunc(c.suppliers, func(s *supplier) bool {
		return !s.asked.Empty() || s.awaited != "" && s.needed
	})
}

// heard notes a new line. Only relayed ones are progress: chatter must not prolong the wait.
func (c *catchUp) heard(now time.Time, from clique.MemberID, relayed bool) {
	c.supplier(from).needed = true
	c.fetched = c.fetched || relayed
	if relayed && !c.giveUpAt.IsZero() {
		c.giveUpAt = now.Add(patience)
	}
}

// expire ends the wait when all have answered or time is up. Members that are
// not chats never offer, and cost nothing but this timer.
func (c *catchUp) expire(now time.Time) {
	owed := slices.ContainsFunc(c.suppliers, func(s *supplier) bool { return s.awaited != "" || !s.asked.Empty() })
	if owed && now.Before(c.giveUpAt) {
		return
	}
	c.giveUpAt = time.Time{}
	for _, s := range c.suppliers {
		s.awaited = ""
	}
}

// Fetching reports whether missed lines are on their way.
func (r *Room) Fetching() bool { return r.catchUp.blocks() }

// Settled reports whether every newcomer has offered its history, and what we lacked has come.
func (r *Room) Settled() bool { return r.catchUp.giveUpAt.IsZero() }

func (r *Room) restartCatchUp(now time.Time, v *clique.View, newcomers []clique.MemberID) {
	c := &r.catchUp
	c.suppliers = slices.DeleteFunc(c.suppliers, func(s *supplier) bool { return !contains(v.Together, s.id) })
	for _, id := range newcomers {
		c.suppliers = append(c.suppliers, &supplier{id: id, awaited: v.ID})
	}
	if len(newcomers) > 0 {
		c.aired, c.giveUpAt = record.Set{}, now.Add(patience)
		recent, older := r.log.summary()
		seen, _ := r.log.seen.Count()
		r.send(&message{kind: kindOffer, view: v.ID, held: uint64(len(r.log.held)), recent: recent, older: older, level: level, seen: seen}, "")
	}
	r.ask(now) // of others, for what a departed member still owed
}

func (r *Room) offered(now time.Time, from clique.MemberID, m *message) {
	c := &r.catchUp
	s := c.supplier(from)
	if s.awaited == m.view { // an offer from an earlier view may have been queued until this one
		s.awaited = ""
	}
	if m.held > 0 { // it offers replies whose questions only others have
		for _, other := range c.suppliers {
			other.needed = true
		}
	}
	r.roster.setLevel(from, m.level)
	c.mostSeen = max(c.mostSeen, m.seen)
	m.recent.AddAll(m.older)
	s.offer = m.recent.Minus(r.log.seen)
	r.ask(now)
}

// ask requests each line that we lack from one supplier, and has one request open with each.
func (r *Room) ask(now time.Time) {
	c := &r.catchUp
	for _, s := range c.suppliers {
		if s.offer.Empty() || !s.asked.Empty() {
			continue
		}
		s.offer = s.offer.Minus(r.log.seen)
		wanted := s.offer
		for _, other := range c.suppliers {
			wanted = wanted.Minus(other.asked)
		}
		if wanted = wanted.First(maxSpans); !wanted.Empty() {
			s.asked, c.giveUpAt = wanted, now.Add(patience)
			r.send(&message{kind: kindWant, wanted: wanted}, s.id)
		}
	}
}

// answer multicasts the wanted lines, less those that the asker has been sent along with others.
func (r *Room) answer(asker clique.MemberID, wanted record.Set) {
	m, size := &message{kind: kindLines}, 0
	for _, l := range r.log.all() {
		id := l.ID()
		if !wanted.Has(id) || r.catchUp.aired.Has(id) {
			continue
		}
		if size >= batchSize {
			r.send(m, "")
			m.lines, size = nil, 0
		}
		r.catchUp.air(id)
		m.lines = append(m.lines, l)
		size += len(l.Append(nil))
	}
	m.asker = asker
	r.send(m, "")
}

func (c *catchUp) air(id record.ID) {
	if c.aired.Spans() < seenSpans {
		c.aired.Add(id)
	}
}

func (r *Room) answered(now time.Time, from clique.MemberID, m *message) error {
	err := r.hold(now, from, m.lines, true)
	if m.asker == r.self {
		// What it did not supply it no longer has; another may.
		s := r.catchUp.supplier(from)
		s.offer, s.asked = s.offer.Minus(s.asked), record.Set{}
		r.ask(now)
	}
	return err
}

// findGap reports what nobody could supply, once for each catch-up that leaves more of it.
func (r *Room) findGap() {
	c := &r.catchUp
	if !c.fetched || !r.Settled() || slices.ContainsFunc(c.suppliers, func(s *supplier) bool { return !s.asked.Empty() }) {
		return
	}
	gap := r.log.lacking(c.mostSeen)
	if gap > c.gap {
		r.emit(Gap(gap))
	}
	c.fetched, c.mostSeen, c.gap = false, 0, gap
}
