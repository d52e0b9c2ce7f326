package clique_test

import (
	"context"
	"errors"
	"slices"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/clique-mesh/clique"
	"github.com/clique-mesh/clique/cliquetest"
	"github.com/clique-mesh/clique/internal/sim/check"
)

// A room is a test's members on one in-memory network. The checker sees all
// that they send and read.
type room struct {
	*cliquetest.Network
	t       *testing.T
	ctx     context.Context // ends if the test hangs in virtual time
	checker *check.Checker
	running sync.WaitGroup
}

// inRoom runs a test in virtual time. It closes every member afterwards, and
// synctest fails the test if any goroutine is then left.
func inRoom(t *testing.T, test func(t *testing.T, r *room)) {
	synctest.Test(t, func(t *testing.T) {
		ctx, cancel := context.WithTimeout(t.Context(), 10*time.Minute)
		r := &room{Network: cliquetest.NewNetwork(), t: t, ctx: ctx, checker: check.New()}
		t.Cleanup(func() {
			cancel()
			r.running.Wait()
			if err := r.checker.Err(); err != nil {
				t.Error(err)
			}
		})
		test(t, r)
	})
}

// A member is a Group on a host of its own, with a record of what it has read.
type member struct {
	*clique.Group
	room *room
	name string

	accepted uint64 // by the one goroutine that sends

	mu       sync.Mutex
	views    []*clique.View
	messages []*clique.Message
	last     map[clique.MemberID]uint64
	pause    func() // stops the goroutine that reads
}

// open joins a member that reads nothing yet.
func (r *room) open(cfg clique.Config) *member {
	r.t.Helper()
	cfg.Network = r.Host(cfg.Name)
	g, err := clique.Join(r.ctx, "test", cfg)
	must(r.t, err)
	r.t.Cleanup(func() { g.Close() })
	return &member{Group: g, room: r, name: cfg.Name, last: map[clique.MemberID]uint64{}}
}

// join joins a member that reads.
func (r *room) join(cfg clique.Config) *member {
	r.t.Helper()
	m := r.open(cfg)
	m.resume()
	return m
}

// trio returns three members that read, in one view.
func (r *room) trio() (a, b, c *member) {
	r.t.Helper()
	a, b, c = r.join(named("a")), r.join(named("b")), r.join(named("c"))
	r.settle(a, b, c)
	return a, b, c
}

func named(name string) clique.Config { return clique.Config{Name: name} }

// resume starts a goroutine that reads until pause is called.
func (m *member) resume() {
	ctx, cancel := context.WithCancel(m.room.ctx)
	done := make(chan struct{})
	m.pause = func() { cancel(); <-done }
	m.room.running.Go(func() {
		defer close(done)
		for ctx.Err() == nil {
			if _, err := m.read(ctx); err != nil {
				return
			}
		}
	})
}

// read is Recv, recorded and checked.
func (m *member) read(ctx context.Context) (clique.Event, error) {
	ev, err := m.Recv(ctx)
	m.mu.Lock()
	defer m.mu.Unlock()
	switch ev := ev.(type) {
	case *clique.View:
		m.views = append(m.views, ev)
		v := check.View{ID: string(ev.ID), Members: names(ev.Members), Joined: names(ev.Joined), Together: names(ev.Together)}
		for _, d := range ev.Left {
			v.Left = append(v.Left, d.Name)
		}
		m.room.checker.Install(m.name, v)
	case *clique.Message:
		m.messages = append(m.messages, ev)
		n, ok := check.Verify(ev.From.Name, ev.Data)
		if len(ev.Data) < check.MinPayload { // too short to name itself, so it has to be the next one
			n = m.last[ev.From.ID] + 1
			ok = check.Matches(ev.From.Name, n, ev.Data)
		}
		m.last[ev.From.ID] = n
		m.room.checker.Deliver(m.name, check.Message{
			From: ev.From.Name, N: n, View: string(ev.View), Total: ev.Total, Direct: ev.Direct, Corrupt: !ok,
		})
	}
	return ev, err
}

// send sends a message that must be accepted, while m may be reading. The
// checker hears of it first, because its delivery can overtake SendWith's return.
func (m *member) send(size int, opt clique.Options) clique.Receipt {
	m.room.t.Helper()
	to := ""
	for _, other := range m.view().Members {
		if other.ID == opt.To {
			to = other.Name
		}
	}
	n := m.room.checker.Send(m.name, check.Options{Total: opt.Total, To: to, Bulk: opt.Bulk && !opt.Total})
	if n < check.Bulk {
		m.accepted = n
	}
	data := check.Payload(m.name, n, size)
	receipt, err := m.SendWith(m.room.ctx, data, opt)
	for errors.Is(err, clique.ErrBacklog) && m.room.ctx.Err() == nil {
		time.Sleep(time.Millisecond)
		receipt, err = m.SendWith(m.room.ctx, data, opt)
	}
	if err != nil {
		m.room.t.Errorf("%s cannot send: %v", m.name, err)
	}
	clear(data) // the Group must have its own copy
	return receipt
}

func (m *member) sendMany(count, size int) {
	m.room.t.Helper()
	for range count {
		m.send(size, clique.Options{})
	}
}

// trySend sends a message that may be refused. No other goroutine may be reading for m.
func (m *member) trySend(ctx context.Context, size int) error {
	err := m.Send(ctx, check.Payload(m.name, m.accepted+1, size))
	if err == nil {
		m.accepted = m.room.checker.Send(m.name, check.Options{})
	}
	return err
}

// view returns the last view that m has read.
func (m *member) view() *clique.View {
	m.mu.Lock()
	defer m.mu.Unlock()
	if len(m.views) == 0 {
		return &clique.View{}
	}
	return m.views[len(m.views)-1]
}

// got returns the messages that m has read.
func (m *member) got() []*clique.Message {
	m.mu.Lock()
	defer m.mu.Unlock()
	return slices.Clone(m.messages)
}

// settle waits until the members are in a view of their own and have all its messages.
func (r *room) settle(members ...*member) {
	r.t.Helper()
	var live []string
	for _, m := range members {
		live = append(live, m.name)
	}
	for deadline := time.Now().Add(time.Minute); ; time.Sleep(5 * time.Millisecond) {
		synctest.Wait()
		err := r.checker.Settled(live...)
		if err == nil {
			return
		}
		if r.checker.Err() != nil || time.Now().After(deadline) {
			r.t.Fatal(err)
		}
	}
}

func names(members []clique.Member) []string {
	var names []string
	for _, m := range members {
		names = append(names, m.Name)
	}
	return names
}

// expired returns a context that is done.
func expired() context.Context {
	ctx, cancel := context.WithCancel(context.Background())
	cancel()
	return ctx
}

func (r *room) within(d time.Duration) context.Context {
	ctx, cancel := context.WithTimeout(r.ctx, d)
	r.t.Cleanup(cancel)
	return ctx
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func wantError(t *testing.T, what string, err, want error) {
	t.Helper()
	if !errors.Is(err, want) {
		t.Errorf("%s: got %v, want %v", what, err, want)
	}
}

func wantNames(t *testing.T, what string, members []clique.Member, want ...string) {
	t.Helper()
	if got := slices.Sorted(slices.Values(names(members))); !slices.Equal(got, want) {
		t.Errorf("%s: got %v, want %v", what, got, want)
	}
}

func wantCount(t *testing.T, m *member, want int) {
	t.Helper()
	if got := len(m.got()); got != want {
		t.Errorf("%s has %d messages, want %d", m.name, got, want)
	}
}
