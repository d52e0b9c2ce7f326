// Package cluster runs real "clique pipe --json" processes on a rig, and judges
// what they print with package check. The soak and the integration tests share it.
//
// Seen from outside, a process sends a line at some time after it was written.
// A send therefore enters its member's log just before the write, behind the
// events read so far. The member may have been delivered more by the time that
// it sends, never less, so the checker can miss a cause but cannot invent one.
package cluster

import (
	"context"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/clique-mesh/clique/internal/sim/check"
	"github.com/clique-mesh/clique/internal/testbed/rig"
)

const (
	pollEvery = 10 * time.Millisecond
	// maxStall is how long this process may go unscheduled before it assumes that
	// the members did too, or were blocked on their output.
	maxStall = time.Second
	// afterStall is how long members may go on removing each other for it.
	afterStall = 15 * time.Second
)

// Config describes a cluster.
type Config struct {
	Rig    *rig.Rig
	Binary string // the clique command
	Room   string

	// Forged says that somebody forges packets in an open room. No guarantee holds
	// then, and only a crash is a failure.
	Forged bool

	// The hooks, if set, are called in each member's order, and from
	// several goroutines. Latency runs from the sender's stdin to the reader's stdout.
	OnView    func(m *Member, v check.View)
	OnDeliver func(reader, from *Member, latency time.Duration)
	OnEnd     func(m *Member)
}

// A Cluster is the members of one run, past and present. Its methods are safe
// from any goroutine.
type Cluster struct {
	cfg     Config
	checker *check.Checker
	began   time.Time
	logs    []*hostLog
	closed  chan struct{}

	mu       sync.Mutex
	err      error
	starts   []int // by host
	byName   map[string]*Member
	names    map[string]string // by member id
	lastBeat time.Time
	excused  time.Time // Stability is not demanded before this
}

// New returns a cluster with no members. The caller must Close it.
func New(cfg Config) *Cluster {
	now := time.Now()
	c := &Cluster{
		cfg: cfg, checker: check.New(), began: now, lastBeat: now, closed: make(chan struct{}),
		starts: make([]int, len(cfg.Rig.Hosts)), byName: map[string]*Member{}, names: map[string]string{},
	}
	for range cfg.Rig.Hosts {
		c.logs = append(c.logs, &hostLog{began: now})
	}
	go c.beat()
	return c
}

// Close kills the members and discards the logs.
func (c *Cluster) Close() {
	close(c.closed)
	running := c.Running()
	for _, m := range running {
		m.signalKill()
	}
	for _, m := range running {
		<-m.done
	}
	for _, l := range c.logs {
		l.close()
	}
}

// Began is the time from which the logs count.
func (c *Cluster) Began() time.Time { return c.began }

// Running returns the members whose process has not ended, by host.
func (c *Cluster) Running() []*Member {
	c.mu.Lock()
	defer c.mu.Unlock()
	var running []*Member
	for _, m := range c.byName {
		if !m.Ended() {
			running = append(running, m)
		}
	}
	slices.SortFunc(running, func(a, b *Member) int { return a.Host - b.Host })
	return running
}

// Err returns the first failure so far: a [*check.Violation], or a [*Misbehaviour].
func (c *Cluster) Err() error {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.err == nil && !c.cfg.Forged {
		c.err = c.checker.Err()
	}
	return c.err
}

// A Misbehaviour is a process that crashed, hung or printed nonsense.
type Misbehaviour struct{ Member, What string }

func (e *Misbehaviour) Error() string { return e.Member + " " + e.What }

func (c *Cluster) fail(m *Member, format string, args ...any) {
	if c.Err() != nil {
		return
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.err == nil {
		c.err = &Misbehaviour{m.Name, fmt.Sprintf(format, args...)}
	}
}

// Await polls until missing returns nil. It gives up with the cluster's first
// failure, with what is still missing after the timeout, or when ctx is done.
func (c *Cluster) Await(ctx context.Context, timeout time.Duration, missing func() error) error {
	tick := time.NewTicker(pollEvery)
	defer tick.Stop()
	// Counting ticks leaves out any time for which this process was suspended.
	for left := timeout; ; left -= pollEvery {
		if err := c.Err(); err != nil {
			return err
		}
		if err := missing(); err == nil || left <= 0 {
			return err
		}
		select {
		case <-tick.C:
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

// OneView returns nil if these members are in one view that holds nobody else.
func OneView(members ...*Member) error {
	if len(members) == 0 {
		return nil
	}
	first, want := members[0].View(), slices.Sorted(slices.Values(namesOf(members)))
	if !slices.Equal(slices.Sorted(slices.Values(first.Members)), want) {
		return fmt.Errorf("%s sees %v, not %v", members[0].Name, first.Members, want)
	}
	for _, m := range members {
		if v := m.View(); v.ID != first.ID {
			return fmt.Errorf("%s is in view %s %v, and %s in view %s", m.Name, v.ID, v.Members, members[0].Name, first.ID)
		}
	}
	return nil
}

// Settled is OneView, with everything that these members sent delivered.
func (c *Cluster) Settled(members ...*Member) error { return c.checker.Settled(namesOf(members)...) }

// Finish gives the verdict on a run whose survivors must be Settled.
func (c *Cluster) Finish(survivors ...*Member) error {
	if err := c.Err(); err != nil {
		return err
	}
	return c.checker.Finish(namesOf(survivors)...)
}

// KeepTogether demands Stability of these members until the next call. A stall
// of this whole machine lifts the demand, for the members then did not read in time.
func (c *Cluster) KeepTogether(members ...*Member) {
	c.excuseStall()
	c.mu.Lock()
	defer c.mu.Unlock()
	if time.Now().After(c.excused) {
		c.checker.KeepTogether(namesOf(members)...)
	}
}

func (c *Cluster) beat() {
	tick := time.NewTicker(maxStall / 10)
	defer tick.Stop()
	for {
		select {
		case <-tick.C:
			c.excuseStall()
		case <-c.closed:
			return
		}
	}
}

func (c *Cluster) excuseStall() {
	c.mu.Lock()
	defer c.mu.Unlock()
	if time.Since(c.lastBeat) > maxStall {
		c.checker.KeepTogether()
		c.excused = time.Now().Add(afterStall)
	}
	c.lastBeat = time.Now()
}

func namesOf(members []*Member) []string {
	names := make([]string, len(members))
	for i, m := range members {
		names[i] = m.Name
	}
	return names
}
