package request

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/clique-mesh/clique"
	"github.com/clique-mesh/clique/cliquetest"
)

// A room is a test's network, in virtual time.
type room struct {
	*testing.T
	*cliquetest.Network
	ctx context.Context // ends if a call hangs
}

func inRoom(t *testing.T, test func(*room)) {
	synctest.Test(t, func(t *testing.T) {
		ctx, cancel := context.WithTimeout(t.Context(), time.Hour)
		defer cancel()
		test(&room{t, cliquetest.NewNetwork(), ctx})
	})
}

type member struct {
	*Dispatcher
	id clique.MemberID
}

func (r *room) must(err error) {
	r.Helper()
	if err != nil {
		r.Fatal(err)
	}
}

func (r *room) plain(name string) *clique.Group {
	g, err := clique.Join(r.ctx, "test", clique.Config{Name: name, Network: r.Host(name)})
	r.must(err)
	r.Cleanup(func() { g.Close() })
	return g
}

func (r *room) open(name string, cfg Config) member {
	g := r.plain(name)
	d, err := Open(g, cfg)
	r.must(err)
	return member{d, g.Self().ID}
}

func (r *room) join(name string, h Handler) member { return r.open(name, Config{Handler: h}) }

// settle waits until the members are all in a view of that size. One member's view
// would not do: the others may miss the end of a merge, and never enter it.
func (r *room) settle(size int, members ...member) {
	r.Helper()
	elsewhere := func(m member) bool {
		view, err := m.Members(r.ctx)
		r.must(errors.Join(err, r.ctx.Err()))
		return len(view) != size
	}
	for slices.ContainsFunc(members, elsewhere) {
		time.Sleep(10 * time.Millisecond)
	}
}

func (r *room) within(d time.Duration) context.Context {
	ctx, cancel := context.WithTimeout(r.ctx, d)
	r.Cleanup(cancel)
	return ctx
}

// echo answers with the request after a while, unless its context ends first.
func echo(after time.Duration) Handler {
	return func(ctx context.Context, _ clique.Member, data []byte) ([]byte, error) {
		select {
		case <-time.After(after):
			return data, nil
		case <-ctx.Done():
			return nil, ctx.Err()
		}
	}
}

func failing(text string) Handler {
	return func(context.Context, clique.Member, []byte) ([]byte, error) { return nil, errors.New(text) }
}

func (r *room) wantError(got, want error) {
	r.Helper()
	if !errors.Is(got, want) {
		r.Errorf("got the error %v, want %v", got, want)
	}
}

// wantReplies takes the successes in their order, and the failures in any.
func (r *room) wantReplies(replies []Reply, successes []string, failures map[string]error) {
	r.Helper()
	var got []string
	for i, reply := range replies {
		if i < len(successes) && reply.Err == nil {
			got = append(got, reply.From.Name)
		} else if want := failures[reply.From.Name]; want == nil || !errors.Is(reply.Err, want) {
			got = append(got, fmt.Sprint(reply.From.Name, " with ", reply.Err))
		}
	}
	if !slices.Equal(got, successes) || len(replies) != len(successes)+len(failures) {
		r.Errorf("got %d replies, with %q; want %q and %v", len(replies), got, successes, failures)
	}
}
