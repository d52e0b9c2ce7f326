// Package leader elects one leader among a fixed list of voters, even in a split.
//
//	err := leader.Run(ctx, "scheduler", cfg, func(ctx context.Context, token uint64) error {
//		return schedule(ctx, token) // until ctx ends
//	})
//
// Terms and votes are those of Ongaro and Ousterhout's Raft, and a term's number
// is its fencing token. Each vote is also a lease, after Gray and Cheriton, so a
// leader's context ends before the next one's begins. The machine that runs the
// protocol is pure; only its store touches the disk.
package leader

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"time"

	"github.com/clique-mesh/clique"
	"github.com/clique-mesh/clique/apps/internal/voter"
)

const (
	// roomSuffix gives the election a room of its own, where no message of the
	// program and no slow reader can hold a renewal up.
	roomSuffix = "/leader"

	defaultFailAfter = 3500 * time.Millisecond // as in Clique
	leaveTimeout     = 2 * time.Second
)

// ErrState means that the state directory is damaged, in use, another voter's, or cannot be written.
var ErrState = errors.New("leader: unusable state")

// Config describes one member of an election.
type Config struct {
	// Group is passed to [clique.Join]. A voter's Name must be one of Voters.
	Group clique.Config
	// Voters names all voters, up to 63, in any order. Every member needs the same list.
	Voters []string
	// Dir holds the voter's state, and is made if need be. A member without one only observes.
	Dir string
	// OnChange is told who leads, as far as this member knows, or "" and 0 when
	// nobody does any more. It must return quickly.
	OnChange func(name string, token uint64)
}

// Run takes part in the election of the room called room+"/leader" until ctx ends.
//
// Whenever this member is elected, Run calls lead, with a token that is greater
// than that of every earlier leader. Its context is cancelled when the majority is
// lost. The member resigns when lead returns, and may be elected again later; so
// calls never overlap. With a nil lead, the member votes and never stands.
//
// Run returns once lead has, and says why it ended: ctx's error, [ErrState],
// an error of [clique.Join], or an error of lead other than its context's.
func Run(ctx context.Context, room string, cfg Config, lead func(ctx context.Context, token uint64) error) error {
	id, err := cfg.identity(room, lead != nil)
	if err != nil {
		return err
	}
	m := &machine{
		state: state{Identity: id}, stands: lead != nil, span: promiseSpan(cmp.Or(cfg.Group.FailAfter, defaultFailAfter)),
		log: cmp.Or(cfg.Group.Logger, slog.New(slog.DiscardHandler)), onChange: cfg.OnChange,
	}
	if cfg.Dir != "" {
		store, unlock, err := voter.OpenDir(cfg.Dir)
		if err != nil {
			return fmt.Errorf("%w: %w", ErrState, err)
		}
		defer unlock()
		if err := m.load(store); err != nil {
			return err
		}
	}
	g, err := clique.Join(ctx, room+roomSuffix, cfg.Group)
	if err != nil {
		return err
	}
	defer leave(ctx, g, m)
	return newOffice(m, lead).run(ctx, g)
}

func (c Config) identity(room string, stands bool) (id voter.Identity, err error) {
	voters, err := voter.NewList(c.Voters)
	switch {
	case err != nil:
	case room == "" || len(voters) == 0:
		err = errors.New("an election needs a room and a list of voters")
	case c.Dir == "" && (stands || voters.Has(c.Group.Name)):
		err = errors.New("a voter needs a state directory")
	case c.Dir != "" && !voters.Has(c.Group.Name):
		err = fmt.Errorf("this member's name, %q, is not one of the voters %v", c.Group.Name, voters)
	}
	if err != nil {
		return id, fmt.Errorf("%w: leader: %w", clique.ErrConfig, err)
	}
	return voter.Identity{Room: room, Name: c.Group.Name, Voters: voters}, nil
}

// leave frees the voters of their promises. If it fails, those run out by themselves.
func leave(ctx context.Context, g *clique.Group, m *machine) {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), leaveTimeout)
	defer cancel()
	if m.isVoter() {
		last := m.farewell()
		_, _ = g.SendWith(ctx, last.Data, last.Options)
	}
	_ = g.Leave(ctx)
}
