package lab

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"slices"
	"time"
)

const (
	pollEvery = 200 * time.Millisecond
	// settleTime, and a second for each node, is for a view to form on a busy host.
	settleTime = 30 * time.Second
)

// Launched controls the nodes that a [Launch] has written to Dir.
type Launched struct {
	Dir    string
	Logger *slog.Logger // gets each command at level Info, and warnings
}

// Startup gives STARTUP to all the nodes that run, once they are in one view.
func (l Launched) Startup(ctx context.Context, out io.Writer) error {
	_, err := l.startup(ctx, out, nil)
	return err
}

// Rumor does what Startup does, and then starts a rumor at one node.
func (l Launched) Rumor(ctx context.Context, out io.Writer, from, threshold int, text string) error {
	payload := fmt.Sprintf("DISTRIBUTE RUMOR %d;%s", threshold, text)
	if err := cmp.Or(inRange("threshold", threshold, 1, maxNumber), checkPayload(payload)); err != nil {
		return err
	}
	running, err := l.startup(ctx, out, []int{from})
	if err != nil {
		return err
	}
	if err := l.tell(ctx, only(running, []int{from}), typeControl, payload); err != nil {
		return err
	}
	_, err = fmt.Fprintf(out, "started the rumor at node %d\n", from)
	return err
}

// Elect does what Startup does, and then makes the candidates stand: by default, all that run.
func (l Launched) Elect(ctx context.Context, out io.Writer, candidates []int) error {
	nodes, err := l.startup(ctx, out, candidates)
	if err != nil {
		return err
	}
	if len(candidates) > 0 {
		nodes = only(nodes, candidates)
	}
	if err := l.tell(ctx, nodes, typeConsensus, "coordinator"); err != nil {
		return err
	}
	_, err = fmt.Fprintf(out, "started an election with %s\n", count(len(nodes), "candidate"))
	return err
}

func only(nodes []launchedNode, ids []int) []launchedNode {
	return slices.DeleteFunc(slices.Clone(nodes), func(n launchedNode) bool { return !slices.Contains(ids, n.ID) })
}

// startup returns the nodes that run, which must include the needed ones.
func (l Launched) startup(ctx context.Context, out io.Writer, needed []int) ([]launchedNode, error) {
	m, err := readManifest(l.Dir)
	if err != nil {
		return nil, err
	}
	running, gone, err := m.settle(ctx)
	if err != nil {
		return nil, err
	}
	if len(running) == 0 {
		return nil, fmt.Errorf("no node of %s is running; launch them first", l.Dir)
	}
	for _, id := range needed {
		if slices.Contains(gone, id) {
			return nil, fmt.Errorf("node %d is not running", id)
		} else if len(only(running, []int{id})) == 0 {
			return nil, usagef("the graph has no node %d", id)
		}
	}
	if len(gone) > 0 {
		l.Logger.Warn("going on without what is not running", plural(len(gone), "node"), some(gone))
	}
	if err := l.tell(ctx, running, typeControl, "STARTUP"); err != nil {
		return nil, err
	}
	_, err = fmt.Fprintf(out, "gave STARTUP to %s\n", count(len(running), "node"))
	return running, err
}

func (l Launched) tell(ctx context.Context, nodes []launchedNode, kind, payload string) (err error) {
	for _, n := range nodes {
		if _, failure := (Command{n.address(), outside, kind, payload, l.Logger}).ask(ctx); failure != nil {
			err = cmp.Or(err, fmt.Errorf("node %d: %w", n.ID, failure))
		}
	}
	return err
}

// Stop gives SHUTDOWN to every node, waits for them to finish, and closes their panes.
func (l Launched) Stop(ctx context.Context, out io.Writer) error {
	m, err := readManifest(l.Dir)
	if err != nil {
		return err
	}
	var stopping []launchedNode
	var refusals []error
	for _, n := range m.Nodes {
		_, err := m.status(ctx, n)
		if err == nil {
			_, err = Command{n.address(), outside, typeControl, "SHUTDOWN", l.Logger}.ask(ctx)
		}
		switch {
		case ctx.Err() != nil:
			return ctx.Err()
		case err == nil:
			stopping = append(stopping, n)
		case !errors.Is(err, errNoNode):
			refusals = append(refusals, fmt.Errorf("node %d did not take SHUTDOWN: %w", n.ID, err))
		}
	}
	err = poll(ctx, shutdownTime+requestTime, func() error {
		panes := m.panes(ctx)
		if i := slices.IndexFunc(stopping, func(n launchedNode) bool { return panes[n.ID] }); i >= 0 {
			return fmt.Errorf("node %d has not finished, and is cut short", stopping[i].ID)
		}
		return nil
	})
	if err := errors.Join(append(refusals, err, m.closePanes(context.WithoutCancel(ctx)))...); err != nil {
		return err
	}
	_, err = fmt.Fprintf(out, "stopped %s\n", count(len(stopping), "node"))
	return err
}

// status asks a node for its view. Another launch may have the port by now,
// and its nodes must get none of our commands.
func (m manifest) status(ctx context.Context, n launchedNode) (*status, error) {
	s, err := Command{Address: n.address(), From: outside, Type: typeControl, Payload: "STATUS"}.ask(ctx)
	if err == nil && (s == nil || s.Node != n.ID || s.Room != m.Room) {
		return nil, fmt.Errorf("%w: %s is another's", errNoNode, n.address())
	}
	return s, err
}

// settle waits until the nodes that run are in one view. One that does not answer
// is still starting if its pane is alive, and otherwise gone.
func (m manifest) settle(ctx context.Context) (running []launchedNode, gone []int, err error) {
	err = poll(ctx, settleTime+time.Duration(len(m.Nodes))*time.Second, func() error {
		running, gone = nil, nil
		panes := m.panes(ctx)
		var first *status
		for _, n := range m.Nodes {
			s, err := m.status(ctx, n)
			first = cmp.Or(first, s)
			switch {
			case errors.Is(err, errNoNode) && !panes[n.ID]:
				gone = append(gone, n.ID)
			case err != nil:
				return fmt.Errorf("node %d: %w", n.ID, err)
			case s.View != first.View || !slices.Contains(s.Nodes, n.ID):
				return fmt.Errorf(`the nodes have not come together, and "clique doctor" may say why: %v, but %v`, first, s)
			default:
				running = append(running, n)
			}
		}
		return nil
	})
	return running, gone, cmp.Or(ctx.Err(), err)
}

// poll tries until it succeeds, and returns the last failure if the time runs out.
func poll(ctx context.Context, limit time.Duration, try func() error) error {
	for start := time.Now(); ; {
		if err := try(); err == nil || time.Since(start) > limit {
			return err
		}
		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-time.After(pollEvery):
		}
	}
}
