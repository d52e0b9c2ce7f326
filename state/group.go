package state

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"math"
	"sync"
	"sync/atomic"

	"github.com/clique-mesh/clique"
)

const (
	// roomSuffix keeps replicas apart from plain members, which would never
	// provide a snapshot.
	roomSuffix = "/state"
	// stream carries frames.
	stream = math.MaxUint16

	defaultMaxSpool = 4 << 30
)

// ErrOverflow means that a member closed because more was waiting for a merge than it may keep.
var ErrOverflow = errors.New("state: too much is waiting for a merge")

// Config tunes a replica's member. The zero Config works.
type Config struct {
	// Group is passed to [clique.Join].
	Group clique.Config
	// Dir is for temporary files, which are not encrypted. The default is [os.TempDir].
	Dir string
	// MaxSpool bounds, in bytes, the snapshots that are arriving and the
	// messages that wait for them. The default is 4 GiB. Copies of the member's own
	// snapshots, made to compare them, may take as much again; beyond that it
	// does without them.
	MaxSpool int64
}

// A Group feeds a [Replica] from a room. Its methods are safe from any goroutine,
// but the replica's own must not call those that wait for it: Sync, Leave and Wait.
type Group struct {
	group   *clique.Group
	replica Replica
	log     *slog.Logger
	disk    *disk // for what arrives
	copies  *disk // for our own snapshots, which must not take the room of the former
	backlog *backlog
	merges  chan *transfer // one for each view in the backlog in which sides meet
	met     chan struct{}  // a hello is due

	running context.Context
	stop    context.CancelCauseFunc
	drained chan struct{} // the pump has read its last event
	workers sync.WaitGroup
	done    chan struct{}

	sentBulk atomic.Bool

	mu       sync.Mutex
	owed     map[*transfer]struct{} // not yet released
	marks    map[uint64]chan struct{}
	lastMark uint64
}

// Join enters the room called room+"/state" and starts to feed r. ctx bounds only the call.
func Join(ctx context.Context, room string, r Replica, cfg Config) (*Group, error) {
	if room == "" || r == nil || cfg.MaxSpool < 0 {
		return nil, fmt.Errorf("%w: state needs a room, a replica and a MaxSpool that is not negative", clique.ErrConfig)
	}
	disk := newDisk(cfg.Dir, cmp.Or(cfg.MaxSpool, defaultMaxSpool))
	if err := disk.check(); err != nil {
		return nil, err
	}
	group, err := clique.Join(ctx, room+roomSuffix, cfg.Group)
	if err != nil {
		return nil, err
	}
	g := &Group{
		group: group, replica: r, disk: disk, copies: newDisk(disk.dir, disk.limit), backlog: newBacklog(disk),
		log:    cmp.Or(cfg.Group.Logger, slog.New(slog.DiscardHandler)),
		merges: make(chan *transfer, maxTransfers), met: make(chan struct{}, 1),
		drained: make(chan struct{}), done: make(chan struct{}),
		owed: map[*transfer]struct{}{}, marks: map[uint64]chan struct{}{},
	}
	g.running, g.stop = context.WithCancelCause(context.Background())
	g.workers.Go(g.pump)
	g.workers.Go(g.greet)
	g.workers.Go(func() { g.stop(g.feed()) })
	go g.cleanUp()
	return g, nil
}

func (g *Group) cleanUp() {
	<-g.running.Done()
	if err := g.failure(); err != nil {
		g.log.Error("replica stopped", "error", err)
	}
	g.group.Close()
	g.backlog.close()
	g.workers.Wait()
	g.disk.close()
	g.copies.close()
	close(g.done)
}

// failure is why the member stopped by itself, or nil.
func (g *Group) failure() error {
	if err := context.Cause(g.running); err != clique.ErrClosed { //nolint:errorlint // a replica's error may wrap it
		return err
	}
	return nil
}

// Self returns this member.
func (g *Group) Self() clique.Member { return g.group.Self() }

// Stats is [clique.Group.Stats].
func (g *Group) Stats() clique.Stats { return g.group.Stats() }

// Send multicasts a copy of data in total order, so that all replicas apply it
// at the same point. Otherwise it is [clique.Group.Send].
func (g *Group) Send(ctx context.Context, data []byte) error {
	_, err := g.group.SendWith(ctx, data, clique.Options{Total: true})
	return err
}

// SendWith is [clique.Group.SendWith]. Stream 65535 is reserved.
func (g *Group) SendWith(ctx context.Context, data []byte, opt clique.Options) (clique.Receipt, error) {
	if opt.Stream == stream {
		return clique.Receipt{}, fmt.Errorf("%w: stream %d carries snapshots", clique.ErrConfig, stream)
	}
	if opt.Bulk {
		g.sentBulk.Store(true)
	}
	return g.group.SendWith(ctx, data, opt)
}

// Sync waits until the replica has caught up: it has merged with the members
// that answered when it joined, and has applied all that this member has sent,
// and all in total order that any member of its view had applied before the call.
func (g *Group) Sync(ctx context.Context) error {
	if err := g.await(ctx, g.group.Discovered()); err != nil {
		return err
	}
	if g.sentBulk.Load() { // a mark in total order would pass those messages
		if err := g.awaitMark(ctx, clique.Options{Bulk: true}); err != nil {
			return err
		}
	}
	return g.awaitMark(ctx, clique.Options{Total: true})
}

// awaitMark sends a mark, and waits until the replica has come to it.
func (g *Group) awaitMark(ctx context.Context, opt clique.Options) error {
	reached := make(chan struct{})
	g.mu.Lock()
	g.lastMark++
	mark := g.lastMark
	g.marks[mark] = reached
	g.mu.Unlock()
	defer g.reach(mark)

	if err := g.send(ctx, frame{kind: kindMark, mark: mark}, opt); err != nil {
		return err
	}
	return g.await(ctx, reached)
}

func (g *Group) reach(mark uint64) {
	g.mu.Lock()
	defer g.mu.Unlock()
	if reached, ok := g.marks[mark]; ok {
		close(reached)
		delete(g.marks, mark)
	}
}

func (g *Group) await(ctx context.Context, c <-chan struct{}) error {
	select {
	case <-c:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	case <-g.running.Done():
		return context.Cause(g.running)
	}
}

// Leave waits until no other side needs this member's state, leaves as
// [clique.Group.Leave] does, and waits for the replica to apply what it can.
// The member is closed even if ctx ends first.
func (g *Group) Leave(ctx context.Context) error {
	defer g.Close()
	for t := g.anyOwed(); t != nil; t = g.anyOwed() {
		if err := g.await(ctx, t.needed.Done()); err != nil {
			return err
		}
		if g.running.Err() != nil {
			return context.Cause(g.running)
		}
	}
	if err := g.group.Leave(ctx); err != nil {
		return cmp.Or(g.failure(), err)
	}
	select {
	case <-g.done:
		return g.failure()
	case <-ctx.Done():
		return ctx.Err()
	}
}

func (g *Group) anyOwed() *transfer {
	g.mu.Lock()
	defer g.mu.Unlock()
	for t := range g.owed {
		return t
	}
	return nil
}

// Close stops the member at once. A method of the replica may still be running.
func (g *Group) Close() error {
	g.stop(clique.ErrClosed)
	return g.group.Close()
}

// Wait blocks until the member has stopped and the replica is no longer in use.
// It returns nil after Leave or Close, and otherwise the error that stopped it.
func (g *Group) Wait() error {
	<-g.done
	return g.failure()
}
