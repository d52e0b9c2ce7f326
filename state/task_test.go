package state

import (
	"errors"
	"iter"
	"slices"
	"time"

	"github.com/clique-mesh/clique"
	"github.com/clique-mesh/clique/internal/sim"
)

var errCancelled = errors.New("cancelled")

// A task is to the simulator what a goroutine and its port are to a Group. It is a
// coroutine, so only one runs at a time, and a seed replays.
type task struct {
	r         *simReplica
	cancelled *bool
	yield     func(struct{}) bool
	next      func() (struct{}, bool)
	stop      func()
	done      bool
}

func (r *simReplica) spawn(cancelled *bool, body func(port) error) {
	t := &task{r: r, cancelled: cancelled}
	t.next, t.stop = iter.Pull(func(yield func(struct{}) bool) {
		t.yield = yield
		err := body(t)
		r.require(err == nil || errors.Is(err, errCancelled), "a task failed: %v", err)
		t.done = true
	})
	r.tasks = append(r.tasks, t)
}

// resume lets every task run until it has to wait.
func (r *simReplica) resume() {
	if r.member.Stopped() {
		return
	}
	for _, t := range r.tasks {
		t.next()
	}
	r.tasks = slices.DeleteFunc(r.tasks, func(t *task) bool { return t.done })
}

func (t *task) until(cond func() bool) error {
	for t.cancelled == nil || !*t.cancelled {
		if cond() {
			return nil
		}
		if !t.yield(struct{}{}) {
			break
		}
	}
	return errCancelled
}

func (t *task) await(n *negotiation, cond func() bool) error {
	return t.until(func() bool { done, _ := n.holds(cond); return done })
}

func (t *task) send(to clique.MemberID, f frame) error {
	r, due := t.r, false
	r.w.After(time.Microsecond+r.w.Upto(r.chunkTime), func() { due = true; r.resume() })
	if err := t.until(func() bool { return due }); err != nil {
		return err
	}
	opt := sim.Options{Stream: simStream}
	if i := slices.IndexFunc(r.replicas, func(p *simReplica) bool { return p.member.Name == string(to) }); i >= 0 {
		opt.To = r.replicas[i].member
	}
	r.member.Post(f.encode(), opt)
	return nil
}

// impatient is the port of a caller that must not have to wait.
type impatient struct{}

func (impatient) send(clique.MemberID, frame) error { return nil }

func (impatient) await(n *negotiation, cond func() bool) error {
	if done, _ := n.holds(cond); !done {
		return errCancelled
	}
	return nil
}
