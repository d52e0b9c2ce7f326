package check

import "slices"

// Settled returns nil if these members are in one view that holds nobody else,
// and have delivered all that they sent and all that was delivered in it. If
// not, it says what is missing. It changes nothing, so a run can poll it to
// learn when to stop, or ask about each part of a split.
func (c *Checker) Settled(names ...string) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.err != nil {
		return c.err
	}
	return settled(c.lookup(names))
}

// Finish ends the run and returns its first violation. The named members were
// still running and could all reach each other, so they must be [Checker.Settled].
// Any other log that has not ended counts as truncated.
func (c *Checker) Finish(live ...string) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	survivors := c.lookup(live)
	for _, m := range c.members {
		if !slices.Contains(survivors, m) {
			c.closeLog(m, true)
		}
	}
	for _, m := range c.members {
		if c.err == nil && len(m.waiting) > 0 {
			// Blame the end of the chain of logs that wait for each other.
			for range c.members {
				if next := m.waiting[0].from.owner; len(next.waiting) > 0 {
					m = next
				}
			}
			c.err = m.stuck()
		}
	}
	if c.err == nil {
		c.err = settled(survivors)
	}
	return c.err
}

func settled(live []*member) error {
	for _, m := range live {
		switch first := live[0]; {
		case len(m.waiting) > 0:
			return m.stuck()
		case m.ended:
			return violation(Liveness, "%s has stopped", m)
		case m.view == nil:
			return violation(Liveness, "%s has no view", m)
		case m.view != first.view:
			return violation(Liveness, "%s ends in view %s %v, and %s in view %s %v",
				first, first.view, first.view.names, m, m.view, m.view.names)
		}
	}
	for _, m := range live {
		if len(m.view.members) != len(live) {
			return violation(Liveness, "%v end in view %s, which holds %v", live, m.view, m.view.names)
		}
		for _, own := range senders(m) {
			if n := m.lastOwed(own, own.sent); n > 0 {
				return violation(SelfDelivery, "%s never delivers its own %s", m, messageID{own, n})
			}
		}
	}
	for _, m := range live {
		if err := m.compare(live[0], &live[0].progress, Liveness, "by the end"); err != nil {
			return err
		}
		for _, from := range m.view.senders {
			if err := m.checkDirect(from, from.sent); err != nil {
				return err
			}
		}
	}
	return nil
}
