package soak

import (
	"context"
	cryptorand "crypto/rand"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"sync"
	"time"

	"github.com/clique-mesh/clique/internal/sim/check"
	"github.com/clique-mesh/clique/internal/testbed/cluster"
	"github.com/clique-mesh/clique/internal/testbed/rig"
)

const (
	// patience is how long the group gets to recover while loss and traffic go on.
	// Only then do they stop, and Config.Settle begins.
	patience = 20 * time.Second
	// rest is the time from regrouping to the next round.
	rest = time.Second
)

// A run is one soak. Its play method does everything but feed and watch.
type run struct {
	cfg      Config
	rig      *rig.Rig
	cluster  *cluster.Cluster
	record   *recorder
	password string
	deadline time.Time
	marks    map[*fault]*mark

	// Only play writes these, so it reads them without the lock.
	mu      sync.Mutex
	members []*cluster.Member // the latest of each host
	calm    bool              // loss and traffic are stopped
}

func newRun(cfg Config, network *rig.Rig) *run {
	r := &run{cfg: cfg, rig: network, members: make([]*cluster.Member, cfg.Nodes), marks: map[*fault]*mark{}}
	r.cluster = cluster.New(cluster.Config{
		Rig: network, Binary: cfg.Binary, Room: "soak",
		OnView: func(m *cluster.Member, v check.View) { r.record.view(m.Host, m.Name, v) },
		OnEnd:  func(m *cluster.Member) { r.record.ended(m.Host) },
		OnDeliver: func(reader, from *cluster.Member, latency time.Duration) {
			if reader != from {
				r.record.delivery(reader.Host, from.Host, latency)
			}
		},
	})
	r.record = newRecorder(r.cluster.Began(), cfg.Nodes)
	if cfg.Private {
		r.password = cryptorand.Text()
	}
	return r
}

func (r *run) play(ctx context.Context) error {
	r.deadline = time.Now().Add(r.cfg.Duration)
	for host := range r.members {
		if err := r.start(host); err != nil {
			return err
		}
	}
	kinds, _ := parseFaults(r.cfg.Faults)
	plan := planner{rand.New(rand.NewPCG(r.cfg.Seed, 0)), r.cfg.Nodes, kinds}
	for {
		if err := r.regroup(ctx); err != nil {
			return err
		}
		wait := rest
		if len(kinds) == 0 {
			wait = r.cfg.Duration
		}
		if err := r.sleep(ctx, step{wait: wait}); err != nil {
			return err
		}
		if r.timeIsUp() {
			return r.conclude(ctx)
		}
		if err := r.strike(ctx, plan.round()); err != nil {
			return err
		}
	}
}

func (r *run) timeIsUp() bool { return !time.Now().Before(r.deadline) }

func (r *run) start(host int) (err error) {
	opt := cluster.Options{Password: r.password, Total: r.cfg.Order == "total" || r.cfg.Order == "mixed" && host%2 == 1}
	if r.cfg.Unicast {
		contact := 0 // the one address that everybody knows
		if host == contact {
			contact = 1
		}
		opt.Args = []string{"--peer", r.rig.Hosts[contact].Addr().String()}
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	r.members[host], err = r.cluster.Start(host, opt)
	return err
}

// eventually waits for something that is promised only once faults stop. If it
// is slow to come, loss and traffic stop as well until it does.
func (r *run) eventually(ctx context.Context, missing func() error) error {
	err := r.cluster.Await(ctx, min(patience, r.cfg.Settle), missing)
	if err == nil || r.cluster.Err() != nil || ctx.Err() != nil {
		return err
	}
	r.note("stopping loss and traffic to wait, for so far %v", err)
	if err := r.setCalm(true); err != nil {
		return err
	}
	if err := r.cluster.Await(ctx, r.cfg.Settle, missing); err != nil {
		return err
	}
	r.record.neededCalm()
	return r.setCalm(false)
}

func (r *run) setCalm(calm bool) error {
	r.mu.Lock()
	r.calm = calm
	r.mu.Unlock()
	if calm {
		return r.rig.SetLoss(0)
	}
	return r.rig.SetLoss(r.cfg.Loss)
}

// conclude checks Liveness: all that was sent arrives, and so does a last word from everybody.
func (r *run) conclude(ctx context.Context) error {
	r.note("calm phase")
	r.record.disturb()
	if err := r.setCalm(true); err != nil {
		return err
	}
	settled := func() error { return r.cluster.Settled(r.members...) }
	if err := r.cluster.Await(ctx, r.cfg.Settle, settled); err != nil {
		return err
	}
	for _, m := range r.members {
		r.record.send(m.Send(r.cfg.Size))
	}
	if err := r.cluster.Await(ctx, r.cfg.Settle, settled); err != nil {
		return err
	}
	return r.cluster.Finish(r.members...)
}

// keepAllBut demands Stability where the network lets members "exchange packets":
// up to 30% loss in one hop or 5% in several, and no victim that relays for others.
func (r *run) keepAllBut(victims []int) {
	covered := r.cfg.Loss <= 30
	if r.cfg.Topology != "full" {
		covered = r.cfg.Loss <= 5 && len(victims) == 0
	}
	r.cluster.KeepTogether(slices.DeleteFunc(slices.Clone(r.members), func(m *cluster.Member) bool {
		return !covered || slices.Contains(victims, m.Host)
	})...)
}

// sleep does a step's wait, or what is left of the run's time.
func (r *run) sleep(ctx context.Context, s step) error {
	until, views := time.Now().Add(s.wait), r.record.installs()
	return r.cluster.Await(ctx, math.MaxInt64, func() error {
		if r.timeIsUp() || !time.Now().Before(until) || s.aimed && r.record.installs() != views {
			return nil
		}
		return errors.New("still waiting")
	})
}

func (r *run) note(format string, args ...any) {
	fmt.Fprintln(r.cfg.Progress, r.record.note(fmt.Sprintf(format, args...)))
}
