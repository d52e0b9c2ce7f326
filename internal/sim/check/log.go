package check

// An entry is one line of a member's log: a delivery, or else an action.
type entry struct {
	from *member
	msg  Message
	act  func() error
}

// blocked says whether e is a delivery whose send may yet be reported.
func (e *entry) blocked(reader *member) bool {
	return e.from != nil && e.from.owner != reader && e.msg.N > e.from.sent && !e.from.owner.ended
}

// report appends to m's log and judges all that can be judged. Entries are
// judged in an order in which they could have happened: sends before deliveries.
func (c *Checker) report(m *member, e entry) {
	switch {
	case c.err != nil:
	case m.closed:
		c.err = violation(Integrity, "the log of %s goes on after its end", m)
	case len(m.waiting) == maxWaiting:
		c.err = m.stuck()
	case len(m.waiting) > 0:
		m.waiting = append(m.waiting, e)
	case e.blocked(m):
		m.waiting = append(m.waiting, e)
		e.from.owner.waiters = append(e.from.owner.waiters, m)
	default:
		c.judge(m, &e)
		for len(c.woken) > 0 {
			next := c.woken[len(c.woken)-1]
			c.woken = c.woken[:len(c.woken)-1]
			c.resume(next)
		}
	}
}

func (c *Checker) judge(m *member, e *entry) {
	if e.from != nil {
		c.err = m.deliver(e.from, &e.msg)
	} else {
		c.err = e.act()
	}
}

// wake lets the logs that wait for m try again.
func (c *Checker) wake(m *member) {
	c.woken = append(c.woken, m.waiters...)
	m.waiters = m.waiters[:0]
}

func (c *Checker) resume(m *member) {
	for c.err == nil && len(m.waiting) > 0 {
		e := &m.waiting[0]
		if e.blocked(m) {
			e.from.owner.waiters = append(e.from.owner.waiters, m)
			return
		}
		c.judge(m, e)
		m.waiting = m.waiting[1:]
	}
	m.waiting = nil
}

// stuck explains why m's log cannot go on.
func (m *member) stuck() error {
	e := m.waiting[0]
	id := messageID{e.from, e.msg.N}
	if e.msg.N > e.from.reported {
		return violation(Integrity, "%s delivers %s, which was never sent", m, id)
	}
	return violation(Causal, "%s delivers %s before it can have been sent", m, id)
}
