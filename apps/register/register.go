// Package register keeps one small value that a fixed list of voters agrees on.
// Whoever wants to change it must win an election for a new epoch, and the value
// with the highest epoch spreads to everybody. It is not linearizable: a member
// that is cut off goes on seeing the old value.
//
// The algorithm is Salvatore Sanfilippo's, after Raft's elections. The machine
// that runs it is pure; only the store touches the disk.
package register

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"iter"
	"log/slog"
	"math/rand/v2"
	"sync"
	"time"

	"github.com/clique-mesh/clique"
	"github.com/clique-mesh/clique/apps/internal/pump"
	"github.com/clique-mesh/clique/apps/internal/voter"
)

// Limits.
const (
	MaxValue  = 4 << 10 // bytes
	MaxVoters = voter.MaxVoters
)

// Errors for [errors.Is].
var (
	// ErrConfig means that the Config is not valid.
	ErrConfig = errors.New("register: invalid configuration")
	// ErrTooLarge means that a value is longer than MaxValue.
	ErrTooLarge = errors.New("register: the value is larger than 4 KiB")
	// ErrNoMajority means that too few voters took part.
	ErrNoMajority = errors.New("register: no majority")
	// ErrVetoed means that too many voters found the change needless or the value unacceptable.
	ErrVetoed = errors.New("register: vetoed")
	// ErrUncertain means that Set gave up after it had sent the value out, which may yet take effect.
	ErrUncertain = errors.New("the value was sent out and may still take effect")
	// ErrConflict means that voters have different lists, or that two have one name.
	ErrConflict = errors.New("register: conflicting voters")
	// ErrState means that the state directory is damaged, in use, another voter's, or cannot be written.
	ErrState = errors.New("register: unusable state")
	// ErrBusy means that too many calls of Set or Get are waiting already.
	ErrBusy = errors.New("register: too many calls are waiting")
	// ErrClosed means that Close has been called.
	ErrClosed = errors.New("register: closed")
)

// A Value is the register's content. Its Epoch is 0 until one has been set.
type Value struct {
	Data  []byte
	Epoch uint64
}

// Config describes one member. With the zero Config it is a client, which can
// set, get and watch, but has no vote and no disk.
type Config struct {
	// Voters names all voters, in any order. It makes this member a voter, under its Clique name.
	Voters []string
	// Dir holds the voter's state, and is made if need be.
	Dir string
	// Initial, if not nil, is proposed for as long as the register has no value.
	Initial []byte

	// Needed and Acceptable let a voter refuse its vote. Needed is asked only once
	// there is a value. Both must return quickly and leave their argument unchanged.
	Needed     func(current []byte) bool
	Acceptable func(proposed []byte) bool

	// Logger gets conflicts between voters. Nil is silent.
	Logger *slog.Logger
}

// A Register is one member's handle. Its methods are safe from any goroutine.
type Register struct {
	m     *machine // only for calls
	calls chan pump.Call
	stop  context.CancelCauseFunc
	done  chan struct{}
	err   error // set before done is closed

	mu      sync.Mutex
	value   Value
	changed chan struct{} // closed and replaced with each value
}

// Open takes part in the register of g's room. It must be g's only reader, from
// the first event on. Close the Register before leaving g.
func Open(g *clique.Group, cfg Config) (*Register, error) {
	cfg.Logger = cmp.Or(cfg.Logger, slog.New(slog.DiscardHandler))
	st, err := cfg.blankState(g.Stats().Room, g.Self().Name)
	if err != nil {
		return nil, err
	}
	r := &Register{calls: make(chan pump.Call), done: make(chan struct{}), changed: make(chan struct{})}
	var disk *voter.Store
	release := func() {}
	if st.Voters != nil {
		if disk, release, err = voter.OpenDir(cfg.Dir); err != nil {
			return nil, fmt.Errorf("%w: %w", ErrState, err)
		}
		if st, err = load(disk, st); err != nil {
			release()
			return nil, err
		}
	}
	r.m = newMachine(cfg, st, disk, rand.New(rand.NewPCG(rand.Uint64(), rand.Uint64())), r.publish)

	ctx, stop := context.WithCancelCause(context.Background())
	r.stop = stop
	go func() {
		defer close(r.done)
		defer release()
		r.err = pump.Run(ctx, g, r.m, r.calls, cfg.Logger)
		r.m.abandon(r.err)
	}()
	return r, nil
}

// blankState checks c, and returns the state of a member that has seen nothing.
func (c Config) blankState(room, name string) (state, error) {
	if len(c.Voters) == 0 {
		if c.Dir != "" || c.Initial != nil || c.Needed != nil || c.Acceptable != nil {
			return state{}, fmt.Errorf("%w: a voter needs the list of voters", ErrConfig)
		}
		return state{}, nil
	}
	voters, err := voter.NewList(c.Voters)
	switch {
	case err != nil:
		return state{}, fmt.Errorf("%w: %w", ErrConfig, err)
	case !voters.Has(name):
		return state{}, fmt.Errorf("%w: this member's name, %q, is not one of the voters %v", ErrConfig, name, voters)
	case c.Dir == "":
		return state{}, fmt.Errorf("%w: a voter needs a state directory", ErrConfig)
	case len(c.Initial) > MaxValue:
		return state{}, ErrTooLarge
	}
	return state{Identity: voter.Identity{Room: room, Name: name, Voters: voters}}, nil
}

// Set changes the value, and returns it once a majority of the voters has stored
// it. It keeps trying until ctx ends, and never afterwards. After an error the
// value will not take effect, unless the error is also [ErrUncertain].
func (r *Register) Set(ctx context.Context, data []byte) (Value, error) {
	if len(data) > MaxValue {
		return Value{}, ErrTooLarge
	}
	return r.await(ctx, &request{data: bytes.Clone(data)}, r.m.set)
}

// Get asks the voters, and returns the newest value that a majority knows. If
// fewer answer within a second of the first, or before ctx ends, it returns the
// newest that it has heard of together with [ErrNoMajority].
func (r *Register) Get(ctx context.Context) (Value, error) {
	return r.await(ctx, &request{}, r.m.get)
}

func (r *Register) await(ctx context.Context, req *request, start func(*request)) (v Value, err error) {
	if ctx.Err() != nil {
		return v, ctx.Err()
	}
	answered := make(chan struct{})
	req.answer = func(value Value, failure error) {
		v, err = value.clone(), failure
		close(answered)
	}
	select {
	case r.calls <- func(time.Duration) { start(req) }:
	case <-ctx.Done():
		return v, ctx.Err()
	case <-r.done:
		return v, r.err
	}
	select {
	case <-answered:
	case <-ctx.Done():
		select {
		case r.calls <- func(time.Duration) { r.m.cancel(req) }:
		case <-r.done:
		}
		if <-answered; err != nil {
			err = gaveUp{err, ctx.Err()}
		}
	}
	return v, err
}

// gaveUp is both the reason why a call had not succeeded, and its context's error.
type gaveUp struct{ reason, ctx error }

func (e gaveUp) Error() string   { return e.reason.Error() }
func (e gaveUp) Unwrap() []error { return []error{e.reason, e.ctx} }

// Watch yields the value that this member knows, as soon as there is one, and
// then each newer one; a slow caller misses those in between. Its last item is
// the reason why it ended: ctx's error, or that of the Register.
func (r *Register) Watch(ctx context.Context) iter.Seq2[Value, error] {
	return func(yield func(Value, error) bool) {
		for {
			r.mu.Lock()
			v, changed := r.value, r.changed
			r.mu.Unlock()
			if v.Epoch > 0 && !yield(v.clone(), nil) {
				return
			}
			select {
			case <-changed:
			case <-ctx.Done():
				yield(Value{}, ctx.Err())
				return
			case <-r.done:
				yield(Value{}, r.err)
				return
			}
		}
	}
}

func (r *Register) publish(v Value) {
	r.mu.Lock()
	defer r.mu.Unlock()
	close(r.changed)
	r.value, r.changed = v, make(chan struct{})
}

// Close stops the member and unlocks its directory. If something else had
// stopped it already, such as a failing disk, Close returns that.
func (r *Register) Close() error {
	r.stop(ErrClosed)
	<-r.done
	if errors.Is(r.err, ErrClosed) {
		return nil
	}
	return r.err
}

func (v Value) clone() Value { return Value{bytes.Clone(v.Data), v.Epoch} }
