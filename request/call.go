package request

import (
	"errors"
	"fmt"
	"slices"

	"github.com/clique-mesh/clique"
)

// Until says how many members must succeed before [Dispatcher.AskAll] returns.
// Members without a handler are left out of the count.
type Until int

// The choices of Until.
const (
	All      Until = iota // every member of the view
	Majority              // more than half of the view, which in a split is no majority of the room
	First                 // any one member
)

// A Reply is the outcome of a request at one member.
type Reply struct {
	From clique.Member
	Data []byte
	Err  error // nil if the handler succeeded
}

// A call gathers the replies to one request.
type call struct {
	until Until
	// A request to all goes to the view in which it is delivered, so its caller
	// learns whom it has asked only when it reads the request itself.
	addressed bool
	pending   []clique.Member
	successes []Reply
	failures  []Reply
	excused   int // the failures that are for want of a handler
	done      chan struct{}
}

func (c *call) address(members ...clique.Member) { c.addressed, c.pending = true, members }

// record takes the first outcome at each member that was asked, until the call is over.
func (c *call) record(r Reply) {
	i := slices.IndexFunc(c.pending, func(m clique.Member) bool { return m.ID == r.From.ID })
	if i < 0 || c.over() {
		return
	}
	c.pending = slices.Delete(c.pending, i, i+1)
	if r.Err == nil {
		c.successes = append(c.successes, r)
	} else {
		c.failures = append(c.failures, r)
	}
	if errors.Is(r.Err, ErrNoHandler) {
		c.excused++
	}
	if c.over() {
		close(c.done)
	}
}

func (c *call) over() bool { return c.addressed && len(c.pending) == 0 || c.satisfied() }

func (c *call) satisfied() bool {
	needed := len(c.pending) + len(c.successes) + len(c.failures) - c.excused
	switch c.until {
	case First:
		needed = 1
	case Majority:
		needed = needed/2 + 1
	}
	return len(c.successes) >= max(needed, 1)
}

// result ends the call. If it is not over, those who have yet to answer fail with interrupted.
func (c *call) result(interrupted error) ([]Reply, error) {
	replies := slices.Concat(c.successes, c.failures)
	switch {
	case c.satisfied():
		return replies, nil
	case !c.addressed:
		return nil, interrupted
	}
	for _, m := range c.pending {
		replies = append(replies, Reply{From: m, Err: interrupted})
	}
	var reasons []error
	for _, r := range replies {
		if r.Err != nil && (c.excused == len(replies) || !errors.Is(r.Err, ErrNoHandler)) {
			reasons = append(reasons, fmt.Errorf("%s: %w", label(r.From), r.Err))
		}
	}
	return replies, errors.Join(reasons...)
}

func label(m clique.Member) string {
	if m.Name == "" {
		return fmt.Sprintf("%q", m.ID)
	}
	return m.Name
}
