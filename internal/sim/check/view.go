package check

import (
	"fmt"
	"slices"
)

// A view is what all readers agree on about one view id. Its slices go by
// seat, which is the place in the member list.
type view struct {
	id      string
	names   []string
	members []*member
	senders []*member // the members, and then their senders of bulk, who have seats as well
	seats   map[*member]int
	spans   []span
	steps   []int      // the view's number in each member's log, from 1; 0 if not installed
	origins []*arrival // where each member is said to come from
}

// senders returns the members, and then their senders of bulk.
func senders(members ...*member) []*member {
	all := slices.Clone(members)
	for _, m := range members {
		all = append(all, m.bulk)
	}
	return all
}

func (v *view) String() string { return v.id }

// stepOf returns v's number in m's log, or 0.
func (v *view) stepOf(m *member) int {
	if v != nil {
		if seat, ok := v.seats[m]; ok {
			return v.steps[seat]
		}
	}
	return 0
}

// An arrival is a step from one view to another, as the first to take it saw it.
type arrival struct {
	witness  *member
	from     *view
	together int
	progress progress
}

func (c *Checker) install(m *member, seen View) error {
	v, err := c.agree(m, seen)
	if err != nil {
		return err
	}
	together := c.lookup(seen.Together)
	if err := m.checkLists(v, seen); err != nil {
		return err
	}
	if m.view != nil {
		if err := m.step(v, together); err != nil {
			return err
		}
	}

	m.steps++
	if m.view != nil {
		for _, other := range m.view.senders {
			m.peer(other).seat = 0
		}
	}
	for seat, other := range v.senders {
		p := m.peer(other)
		p.seat = seat + 1
		if m.view == nil || v.origins[seat%len(v.members)] != v.origins[v.seats[m]] {
			p.since = m.steps
		}
	}
	v.steps[v.seats[m]] = m.steps
	m.view, m.progress = v, progress{last: make([]uint64, len(v.senders))}
	return nil
}

// agree checks View agreement.
func (c *Checker) agree(m *member, seen View) (*view, error) {
	v := c.views[seen.ID]
	if v == nil {
		n := len(seen.Members)
		v = &view{
			id: seen.ID, names: slices.Clone(seen.Members), members: c.lookup(seen.Members),
			seats: make(map[*member]int, n), spans: make([]span, 2*n), steps: make([]int, n), origins: make([]*arrival, n),
		}
		v.senders = senders(v.members...)
		for seat, other := range v.members {
			v.seats[other], v.spans[seat].view, v.spans[n+seat].view = seat, v, v
		}
		c.views[v.id] = v
	}
	switch _, in := v.seats[m]; {
	case !slices.Equal(v.names, seen.Members):
		return nil, violation(ViewAgreement, "view %s is %v at %s, and %v elsewhere", v, seen.Members, m, v.names)
	case len(v.seats) != len(v.names):
		return nil, violation(ViewAgreement, "view %s lists a member twice: %v", v, v.names)
	case !in:
		return nil, violation(ViewAgreement, "%s installs view %s %v without being in it", m, v, v.names)
	case v.stepOf(m) > 0:
		return nil, violation(ViewAgreement, "%s installs view %s twice", m, v)
	case m.view == nil && len(v.names) > 1:
		return nil, violation(ViewAgreement, "the first view of %s holds others: %v", m, v.names)
	}
	return v, nil
}

// checkLists checks that Joined, Together and Left fit the two member lists.
func (m *member) checkLists(v *view, seen View) error {
	var previous []string
	if m.view != nil {
		previous = m.view.names
	} else if len(seen.Together) > 0 {
		previous = v.names // in its first view a member may count as joined or as together
	}
	switch {
	case m.view != nil && !slices.Contains(seen.Together, m.name):
		return violation(Together, "in view %s, %s is not together with itself", v, m)
	case !partition(v.names, seen.Together, seen.Joined):
		return violation(Together, "in view %s at %s, together %v and joined %v do not make up the members %v",
			v, m, seen.Together, seen.Joined, v.names)
	case !partition(previous, seen.Together, seen.Left):
		return violation(Together, "in view %s at %s, together %v and left %v do not make up the previous members %v",
			v, m, seen.Together, seen.Left, previous)
	}
	for _, other := range m.companions {
		if slices.Contains(seen.Left, other.name) {
			return violation(Stability, "%s loses %s in the step from view %s to %s", m, other, m.view, v)
		}
	}
	return nil
}

// partition says whether each of whole is in exactly one of a and b.
func partition(whole, a, b []string) bool {
	parts := slices.Concat(a, b)
	slices.Sort(parts)
	if !slices.IsSorted(whole) {
		whole = slices.Sorted(slices.Values(whole))
	}
	return slices.Equal(whole, parts)
}

// step compares m's step into v with the steps of the others.
func (m *member) step(v *view, together []*member) error {
	a := v.origins[v.seats[m]]
	if a == nil {
		if i := slices.IndexFunc(v.origins, func(o *arrival) bool { return o != nil && o.from == m.view }); i >= 0 {
			return violation(Together, "%s and %s both step from view %s to %s, but not together", v.origins[i].witness, m, m.view, v)
		}
		a = &arrival{m, m.view, len(together), m.progress}
	}
	for _, other := range together {
		origin := &v.origins[v.seats[other]]
		if *origin == nil && a.witness == m {
			*origin = a
		}
		if o := *origin; o != nil && o.from != m.view {
			return violation(Together, "%s comes to view %s from %s according to %s, and from %s according to %s",
				other, v, m.view, m, o.from, o.witness)
		}
		if *origin == nil || len(together) != a.together {
			return violation(Together, "%s and %s step from view %s to %s with different members", a.witness, m, m.view, v)
		}
	}
	if err := m.compare(a.witness, &a.progress, VirtualSynchrony, "before view "+v.id); err != nil {
		return err
	}
	for _, from := range senders(together...) {
		if err := m.checkDirect(from, m.view.spans[m.peer(from).seat-1].last); err != nil {
			return err
		}
	}
	return nil
}

// compare checks that m has delivered in its view what other has, with the
// total-order messages in the same sequence. Unequal sets break g.
func (m *member) compare(other *member, theirs *progress, g Guarantee, when string) error {
	ours := &m.progress
	for seat, n := range ours.last {
		if n == theirs.last[seat] {
			continue
		}
		has, lacks := m, other
		if n < theirs.last[seat] {
			has, lacks, n = other, m, theirs.last[seat]
		}
		return violation(g, "in view %s, %s delivers %s %s and %s does not",
			m.view, has, messageID{m.view.senders[seat], n}, when, lacks)
	}
	if ours.order == theirs.order {
		return nil
	}
	hint := ""
	if ours.oddAt > 0 {
		hint = fmt.Sprintf(": %s has %s in place %d", m, ours.odd, ours.oddAt)
	} else if theirs.oddAt > 0 {
		hint = fmt.Sprintf(": %s has %s in place %d", other, theirs.odd, theirs.oddAt)
	}
	return violation(TotalOrder, "in view %s, %s and %s deliver different sequences %s%s", m.view, other, m, when, hint)
}

// checkDirect checks that m has the direct messages of from up to n, unless the
// two have been apart since the send.
func (m *member) checkDirect(from *member, n uint64) error {
	if !from.sendsDirect {
		return nil
	}
	for ; n > m.peer(from).passed; n-- {
		if r := from.record(n); r != nil && r.to == m && m.togetherSince(from, r.readIn) {
			return violation(Direct, "%s stays with %s through view %s, but never delivers %s", m, from, m.view, messageID{from, n})
		}
	}
	return nil
}
