// Package pipe is netcat for a group: lines in, messages out. It uses only
// Clique's public API, and the reader and writer that it is given.
package pipe

import (
	"context"
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/clique-mesh/clique"
)

// drainTime is how long an interrupted pipe waits for its output to be taken.
const drainTime = 2 * time.Second

// Options are the flags of clique pipe.
type Options struct {
	Wait  int  // members to wait for, and that must get every message
	Stay  bool // after the end of the input
	JSON  bool
	Total bool
}

// Run sends each line of in and prints each event to out, until in or ctx ends.
// Then it leaves g. A Read or Write that is blocked may outlast it.
func Run(ctx context.Context, g *clique.Group, in io.Reader, out io.Writer, opt Options) error {
	defer g.Close()
	running, stop := context.WithCancel(ctx)
	defer stop()

	audience := newAudience(g.Self().ID, opt.Wait)
	printed := make(chan error, 1)
	go func() {
		defer stop()
		printed <- printEvents(g, newPrinter(out, opt.JSON), audience)
	}()

	missing, complete, err := feed(running, g, in, audience.gathered, opt)
	if complete && opt.Stay {
		<-running.Done()
	}
	err = errors.Join(err, g.Leave(context.WithoutCancel(ctx)), awaitOutput(ctx, printed))
	if err != nil || !complete || opt.Stay {
		return err
	}
	return audience.check(missing)
}

// feed sends all of in and waits until it is acknowledged. It returns the members
// that departed first. If ctx ends, the input is not complete, but that is no error.
func feed(ctx context.Context, g *clique.Group, in io.Reader, gathered <-chan struct{}, opt Options) (missing []clique.Member, complete bool, err error) {
	for _, ready := range []<-chan struct{}{g.Discovered(), gathered} {
		select {
		case <-ready:
		case <-ctx.Done():
			return nil, false, nil
		}
	}
	// Nothing can interrupt a read from a terminal, so it gets a goroutine to block in.
	sent := make(chan error, 1)
	go func() { sent <- sendLines(ctx, g, in, clique.Options{Total: opt.Total}) }()
	select {
	case err = <-sent:
	case <-ctx.Done():
	}
	if err == nil {
		missing, err = g.Flush(ctx)
	}
	if ctx.Err() != nil {
		return nil, false, nil
	}
	return missing, err == nil, err
}

func awaitOutput(ctx context.Context, printed <-chan error) error {
	select {
	case err := <-printed:
		return err
	case <-ctx.Done():
	}
	select {
	case err := <-printed:
		return err
	case <-time.After(drainTime):
		return errors.New("the output is blocked, so some messages were not printed")
	}
}

// An audience follows the events to learn who gets this member's messages.
type audience struct {
	self     clique.MemberID
	want     int
	gathered chan struct{} // closed by the first view of that size
	enough   bool

	uncounted *clique.View             // the current view, until an own message is delivered in it
	reached   map[clique.MemberID]bool // who was in the view of every own message; nil before the first
}

func newAudience(self clique.MemberID, want int) *audience {
	return &audience{self: self, want: want, gathered: make(chan struct{})}
}

func (a *audience) view(v *clique.View) {
	a.uncounted = v
	if !a.enough && len(v.Members) >= a.want {
		a.enough = true
		close(a.gathered)
	}
}

func (a *audience) message(m *clique.Message) {
	if a.uncounted == nil || m.From.ID != a.self {
		return
	}
	reached := map[clique.MemberID]bool{}
	for _, member := range a.uncounted.Members {
		if a.reached == nil || a.reached[member.ID] {
			reached[member.ID] = true
		}
	}
	a.reached, a.uncounted = reached, nil
}

// check fails if too few members are known to have every message.
func (a *audience) check(missing []clique.Member) error {
	for _, m := range missing {
		delete(a.reached, m.ID)
	}
	if a.reached != nil && len(a.reached) < a.want {
		return fmt.Errorf("only %d of %d members, this one included, acknowledged every message", len(a.reached), a.want)
	}
	return nil
}
