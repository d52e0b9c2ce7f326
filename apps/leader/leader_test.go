package leader

import (
	"context"
	"errors"
	"os"
	"path/filepath"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/clique-mesh/clique"
	"github.com/clique-mesh/clique/apps/internal/voter"
	"github.com/clique-mesh/clique/cliquetest"
)

// A cluster calls Run as programs do, in virtual time.
type cluster struct {
	*testing.T
	*cliquetest.Network
	dir   string
	terms chan term
}

type term struct {
	ctx   context.Context
	name  string
	token uint64
}

func inCluster(t *testing.T, test func(*cluster)) {
	synctest.Test(t, func(t *testing.T) { test(&cluster{t, cliquetest.NewNetwork(), t.TempDir(), make(chan term, 100)}) })
}

func (c *cluster) config(name string, voters ...string) Config {
	return Config{Group: clique.Config{Name: name, Network: c.Host(name)}, Voters: voters, Dir: filepath.Join(c.dir, name)}
}

// run returns a function that stops the member and waits for it.
func (c *cluster) run(cfg Config, lead func(context.Context, uint64) error) (stop func()) {
	ctx, cancel := context.WithCancel(c.Context())
	done := make(chan struct{})
	go func() {
		defer close(done)
		if err := Run(ctx, "r", cfg, lead); !errors.Is(err, context.Canceled) {
			c.Errorf("%s: %v", cfg.Group.Name, err)
		}
	}()
	stop = func() { cancel(); <-done }
	c.Cleanup(stop)
	return stop
}

// start runs three voters whose programs take windDown to return.
func (c *cluster) start(windDown time.Duration) map[string]func() {
	stop := map[string]func(){}
	for _, name := range []string{"a", "b", "c"} {
		stop[name] = c.run(c.config(name, "a", "b", "c"), func(ctx context.Context, token uint64) error {
			c.terms <- term{ctx, name, token}
			<-ctx.Done()
			time.Sleep(windDown)
			return ctx.Err()
		})
	}
	return stop
}

// next returns the term after last.
func (c *cluster) next(last term, within time.Duration) term {
	c.Helper()
	select {
	case next := <-c.terms:
		if next.token <= last.token || last.ctx != nil && last.ctx.Err() == nil {
			c.Fatalf("token %d follows %d, whose context has the error %v", next.token, last.token, last.ctx.Err())
		}
		return next
	case <-time.After(within):
		c.Fatalf("no leader within %v", within)
		return term{}
	}
}

func TestSplitHasOneLeader(t *testing.T) {
	inCluster(t, func(c *cluster) {
		var shown atomic.Value
		c.run(Config{Group: c.config("o").Group, Voters: []string{"c", "b", "a"}, OnChange: func(name string, token uint64) {
			shown.Store(term{name: name, token: token})
		}}, nil)
		expect := func(want term) {
			c.Helper()
			if time.Sleep(time.Minute); shown.Load() != (term{name: want.name, token: want.token}) || len(c.terms) > 0 {
				c.Fatalf("the observer shows %v, not %v, and %d more terms have begun", shown.Load(), want, len(c.terms))
			}
		}
		c.start(0)
		first := c.next(term{}, 2*time.Second)
		expect(first)
		c.Split(first.name)
		second := c.next(first, 4*time.Second)
		expect(second)
		c.Heal()
		expect(second)

		c.Split("a")
		c.Split("b")
		if expect(term{}); second.ctx.Err() == nil {
			c.Error("a leader without a majority goes on")
		}
		c.Heal()
		c.next(second, 5*time.Second)
	})
}

func TestTokenGrowsThroughARestartOfAll(t *testing.T) {
	inCluster(t, func(c *cluster) {
		var last term
		for range 3 {
			stop := c.start(0)
			last = c.next(last, 4*time.Second)
			c.SetLoss(1) // nobody hears anybody's last word
			for _, f := range stop {
				f()
			}
			c.SetLoss(0)
		}
	})
}

func TestLeaderThatStopsFinishesFirst(t *testing.T) {
	inCluster(t, func(c *cluster) {
		stop := c.start(time.Minute)
		first := c.next(term{}, 2*time.Second)
		time.AfterFunc(time.Minute-time.Millisecond, func() {
			if len(c.terms) > 0 {
				c.Error("the next leader began while the last still worked")
			}
		})
		stop[first.name]()
		c.next(first, 100*time.Millisecond)
	})
}

func TestLeaseEndsWhileTheMachineIsStuck(t *testing.T) {
	inCluster(t, func(c *cluster) {
		cfg := c.config("a", "a")
		cfg.OnChange = func(string, uint64) { time.Sleep(time.Minute) }
		began, ended := time.Now(), make(chan time.Duration, 10)
		c.run(cfg, func(ctx context.Context, _ uint64) error {
			<-ctx.Done()
			ended <- time.Since(began)
			return nil
		})
		if took := <-ended; took > promiseSpan(defaultFailAfter) {
			c.Errorf("the context lasted %v", took)
		}
	})
}

func TestWitnessVotesAndLeadEndsRun(t *testing.T) {
	inCluster(t, func(c *cluster) {
		c.run(c.config("witness", "a", "b", "witness"), nil)
		boom, calls := errors.New("boom"), 0
		err := Run(c.Context(), "r", c.config("a", "a", "b", "witness"), func(context.Context, uint64) error {
			if calls++; calls < 3 {
				return nil
			}
			return boom
		})
		if !errors.Is(err, boom) || calls != 3 {
			c.Errorf("%v after %d terms", err, calls)
		}
	})
}

func TestRefusals(t *testing.T) {
	inCluster(t, func(c *cluster) {
		idle := func(ctx context.Context, _ uint64) error { <-ctx.Done(); return nil }
		expect := func(what string, cfg Config, want error) {
			c.Helper()
			ctx, cancel := context.WithTimeout(c.Context(), time.Second)
			defer cancel()
			if err := Run(ctx, "r", cfg, idle); !errors.Is(err, want) {
				c.Errorf("%s: %v", what, err)
			}
		}
		expect("no voters", c.config("a"), clique.ErrConfig)
		expect("not listed", c.config("a", "b"), clique.ErrConfig)
		expect("listed twice", c.config("a", "a", "a"), clique.ErrConfig)
		expect("no directory", Config{Group: c.config("a").Group, Voters: []string{"a"}}, clique.ErrConfig)

		cfg := c.config("a", "a")
		stop := c.run(cfg, idle)
		time.Sleep(time.Second)
		expect("in use", cfg, ErrState)
		stop()
		expect("another list", c.config("a", "a", "b"), ErrState)
		if err := os.Remove(filepath.Join(cfg.Dir, voter.StateFile)); err != nil {
			c.Fatal(err)
		}
		expect("state lost", cfg, ErrState)
	})
}
