package request

import (
	"context"
	"fmt"

	"github.com/clique-mesh/clique"
)

const (
	maxRequests     = 4096     // calls that one member has open, and handlers that it runs
	maxRequestBytes = 64 << 20 // in the requests whose handlers run
	maxErrorText    = 4 << 10
)

// A Handler answers a request. Each call has a goroutine of its own, so it may
// take its time, send, and make requests itself. The data is its to keep.
//
// Its context ends when the caller gives up or departs, or this member stops.
type Handler func(ctx context.Context, from clique.Member, data []byte) ([]byte, error)

// A job is a request whose caller waits for the reply.
type job struct {
	cancel context.CancelFunc // the handler and the reply
	forget context.CancelFunc // only the reply
}

// A load is what the running handlers hold.
type load struct{ handlers, bytes int }

// serve starts a job. It is called with d.mu held. Every reply, even a refusal,
// waits for the window on the job's goroutine, and so never holds up the reading.
func (d *Dispatcher) serve(from clique.Member, req frame) {
	jobs := d.jobs[from.ID]
	if jobs == nil {
		jobs = map[uint64]job{}
		d.jobs[from.ID] = jobs
	}
	// No honest caller comes near this, even while jobs that it has heard from are still ending.
	if _, repeated := jobs[req.number]; repeated || len(jobs) >= 2*maxRequests {
		return
	}
	working, cancel := context.WithCancel(d.running)
	replying, forget := context.WithCancel(working)
	jobs[req.number] = job{cancel, forget}

	number, size := req.number, len(req.data)
	finish := func(reply frame) {
		reply.number = number
		_ = d.send(replying, from.ID, reply) // it fails only when nobody waits for it
		cancel()
		d.mu.Lock()
		defer d.mu.Unlock()
		delete(jobs, number)
	}
	if d.load.handlers == maxRequests || d.load.bytes+size > maxRequestBytes {
		go finish(frame{kind: kindBusy})
		return
	}
	d.load = load{d.load.handlers + 1, d.load.bytes + size}
	go func() {
		data, err := d.handler(working, from, req.data)
		finish(outcome(data, err, d.group.Largest()))
		d.mu.Lock()
		defer d.mu.Unlock()
		d.load = load{d.load.handlers - 1, d.load.bytes - size}
	}()
}

// outcome turns a reply that this member cannot send into a failure, or the caller would wait for it.
func outcome(data []byte, err error, largest int) frame {
	if err == nil && headerSize+len(data) > largest {
		err = clique.ErrTooLarge
	}
	if err != nil {
		return frame{kind: kindFailure, data: clip([]byte(err.Error()))}
	}
	return frame{kind: kindReply, data: data}
}

func clip(text []byte) []byte { return text[:min(len(text), maxErrorText)] }

// reply is the caller's reading of an outcome. The text of an error is quoted, since it ends up in logs.
func reply(from clique.Member, f frame) Reply {
	switch f.kind {
	case kindFailure:
		return Reply{From: from, Err: fmt.Errorf("%w: %q", ErrFailed, clip(f.data))}
	case kindBusy:
		return Reply{From: from, Err: ErrBusy}
	}
	return Reply{From: from, Data: f.data}
}

// dismiss ends a job at its caller's word. It is called with d.mu held.
func (d *Dispatcher) dismiss(from clique.MemberID, f frame) {
	j, ok := d.jobs[from][f.number]
	if !ok {
		return
	}
	delete(d.jobs[from], f.number)
	if j.forget(); f.kind == kindCancel {
		j.cancel()
	}
}

// abandon ends the jobs of a caller that has departed. It is called with d.mu held.
func (d *Dispatcher) abandon(caller clique.MemberID) {
	for _, j := range d.jobs[caller] {
		j.cancel()
	}
	delete(d.jobs, caller)
}
