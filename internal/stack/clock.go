package stack

import (
	"time"

	"github.com/clique-mesh/clique/internal/mark"
	"github.com/clique-mesh/clique/internal/timer"
)

// lateness is how long after its deadline a member may run without counting as paused.
const lateness = 250 * time.Millisecond

// A clock is protocol time, which stands still while the member does. A member
// that was stopped or starved has heard nothing, and must not blame the others for it.
type clock struct {
	now      time.Duration
	deadline time.Duration
	lost     time.Duration // the driver's time minus ours
}

// advance turns the driver's time into protocol time.
func (s *Stack) advance(now time.Duration) time.Duration {
	c := &s.clock
	now -= c.lost
	if late := now - max(c.deadline, c.now); late > lateness {
		c.lost += late - lateness
		now -= late - lateness
		s.marks.Hit(mark.Paused)
		s.members.Paused(now)
		s.Paused(now)
	}
	c.now = max(c.now, now)
	return c.now
}

// expect records the next deadline, and returns it in the driver's time.
func (c *clock) expect(deadline time.Duration) time.Duration {
	if c.deadline = deadline; deadline == timer.Never {
		return deadline
	}
	return deadline + c.lost
}
