package leader

import (
	"context"
	"errors"
	"time"

	"github.com/clique-mesh/clique"
	"github.com/clique-mesh/clique/apps/internal/pump"
)

// An office runs the program's function for as long as the machine holds a lease.
type office struct {
	m     *machine // only for calls
	lead  func(context.Context, uint64) error
	calls chan pump.Call
	start time.Time // no later than the machine's time 0, so a lease never ends late

	open    context.Context // ends when Run is to return, with the reason
	shut    context.CancelCauseFunc
	stopped chan struct{} // closed when the machine takes no more calls

	seat chan struct{} // full while lead runs, and for good once Run is to return

	// These are the machine's goroutine's.
	token  uint64
	depose context.CancelFunc
	expiry *time.Timer // it deposes even while the machine waits for its disk
}

func newOffice(m *machine, lead func(context.Context, uint64) error) *office {
	o := &office{
		m: m, lead: lead, calls: make(chan pump.Call), start: time.Now(),
		stopped: make(chan struct{}), seat: make(chan struct{}, 1),
	}
	m.onLease = o.hold
	return o
}

// run goes on renewing until lead has returned, so a leader that stops by choice
// has finished its work before the next begins.
func (o *office) run(ctx context.Context, g *clique.Group) error {
	o.open, o.shut = context.WithCancelCause(ctx)
	running, stop := context.WithCancel(context.WithoutCancel(ctx))
	go func() {
		defer close(o.stopped)
		o.shut(pump.Run(running, g, o.m, o.calls, o.m.log))
	}()
	<-o.open.Done()
	o.seat <- struct{}{}
	stop()
	<-o.stopped
	o.hold(lease{})
	if err := context.Cause(o.open); !errors.Is(err, context.Cause(ctx)) {
		return err
	}
	return ctx.Err()
}

// hold takes the machine's lease whenever it changes.
func (o *office) hold(l lease) {
	left := l.until - time.Since(o.start)
	if l.token == o.token {
		if l.token != 0 {
			o.expiry.Reset(left)
		}
		return
	}
	if o.token != 0 {
		o.expiry.Stop()
		o.depose()
	}
	if o.token = l.token; l.token == 0 {
		return
	}
	term, depose := context.WithCancel(o.open)
	o.depose, o.expiry = depose, time.AfterFunc(left, depose)
	if left <= 0 {
		depose()
	}
	select {
	case o.seat <- struct{}{}:
		go o.serve(term, l.token)
	default:
	}
}

func (o *office) serve(term context.Context, token uint64) {
	if term.Err() == nil {
		if err := o.lead(term, token); err != nil && !errors.Is(err, term.Err()) {
			o.shut(err)
		}
	}
	<-o.seat
	select {
	case o.calls <- o.m.finished:
	case <-o.stopped:
	}
}
