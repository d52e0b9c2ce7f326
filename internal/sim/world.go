// Package sim runs the shipped stack on a simulated network in virtual time, and
// judges every run with package check. One seed replays a run exactly.
//
// A test starts members, changes [World.Net], and lets time pass:
//
//	w := sim.New(sim.Config{Seed: 1})
//	a, b := w.Start("a"), w.Start("b")
//	w.Net.Loss = 0.2
//	a.Send(100, sim.Options{})
//	err := w.Settle(5 * time.Second)
//
// An application sets [Member.OnView] and [Member.OnMessage], sends with
// [Member.Post], and keeps its timers with [World.After].
package sim

import (
	"cmp"
	"fmt"
	"io"
	"math/rand/v2"
	"time"

	"github.com/clique-mesh/clique/internal/mark"
	"github.com/clique-mesh/clique/internal/sim/check"
	"github.com/clique-mesh/clique/internal/stack"
)

// Config describes a run. Zero fields take the product's defaults.
type Config struct {
	Seed                  uint64
	FailAfter, StallAfter time.Duration
	Budget                int
	Key                   []byte
	LongNames             bool      // members pad their names to the limit
	Trace                 io.Writer // gets a line for each fault, view and log entry
}

// A World is one run.
type World struct {
	Config
	Net     Network
	Rand    *rand.Rand
	Check   *check.Checker
	Members []*Member // all that have ever started

	now    time.Duration
	agenda agenda
	hosts  []*Host
	byID   map[uint64]*Member
}

// New returns a world with no members and a faultless network.
func New(cfg Config) *World {
	cfg.FailAfter, cfg.StallAfter = cmp.Or(cfg.FailAfter, stack.FailAfter), cmp.Or(cfg.StallAfter, stack.StallAfter)
	cfg.Budget = cmp.Or(cfg.Budget, stack.Budget)
	return &World{
		Config: cfg, Rand: rand.New(rand.NewPCG(cfg.Seed, 0x636c69717565)), Check: check.New(),
		Net: Network{Delay: 200 * time.Microsecond}, byID: map[uint64]*Member{},
	}
}

// Now is the virtual time.
func (w *World) Now() time.Duration { return w.now }

// After calls f when d has passed.
func (w *World) After(d time.Duration, f func()) { w.agenda.push(event{at: w.now + d, call: f}) }

// Run lets time pass.
func (w *World) Run(d time.Duration) {
	end := w.now + d
	for len(w.agenda.heap) > 0 && w.agenda.heap[0].at <= end {
		e := w.agenda.pop()
		w.now = e.at
		switch {
		case e.call != nil:
			e.call()
		case e.datagram != nil:
			e.member.receive(e.datagram)
		case e.at == e.member.wakeAt:
			e.member.wake()
		}
	}
	w.now = end
}

// Until lets time pass until cond holds, which it checks every few milliseconds.
// It reports whether that happened within the limit.
func (w *World) Until(limit time.Duration, cond func() bool) bool {
	start := w.now
	for !cond() {
		if w.now >= start+limit {
			return false
		}
		w.Run(min(time.Millisecond+(w.now-start)/64, start+limit-w.now))
	}
	return true
}

// Running returns the members that have not crashed or left.
func (w *World) Running() (members []*Member) {
	for _, m := range w.Members {
		if !m.Stopped() {
			members = append(members, m)
		}
	}
	return members
}

// Settle lets time pass until the given members, or else all that run, are in
// one view and have delivered everything. It returns any violation so far.
func (w *World) Settle(limit time.Duration, members ...*Member) error {
	var err error
	w.Until(limit, func() bool {
		group := members
		if len(group) == 0 {
			group = w.Running()
		}
		for _, m := range group {
			if m.Waiting() > 0 || m.leaving {
				err = fmt.Errorf("%s still has something to send, or to leave", m.Name)
				return w.Check.Err() != nil
			}
		}
		err = w.Check.Settled(Names(group)...)
		return err == nil || w.Check.Err() != nil
	})
	return cmp.Or(w.Check.Err(), err)
}

// Finish settles the members that run, and ends the run with the checker's last word.
func (w *World) Finish(limit time.Duration) error {
	if err := w.Settle(limit); err != nil {
		return err
	}
	return w.Check.Finish(Names(w.Running())...)
}

// Marks adds up the rare branches of all members.
func (w *World) Marks() (sum mark.Counts) {
	for _, m := range w.Members {
		for i, n := range m.Stack.Marks() {
			sum[i] += n
		}
	}
	return sum
}

// Logf writes a line to the trace.
func (w *World) Logf(format string, args ...any) {
	if w.Trace != nil {
		fmt.Fprintf(w.Trace, "%10.4f  %s\n", w.now.Seconds(), fmt.Sprintf(format, args...))
	}
}

// Names returns the names under which the checker knows the members.
func Names(members []*Member) []string {
	names := make([]string, len(members))
	for i, m := range members {
		names[i] = m.Name
	}
	return names
}
