package integration

import (
	"fmt"
	"os"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/clique-mesh/clique/internal/sim/check"
	"github.com/clique-mesh/clique/internal/testbed/cluster"
	"github.com/clique-mesh/clique/internal/testbed/rig"
)

// patience bounds every wait. It is no target: a busy machine must meet it too.
const patience = time.Minute

type members = []*cluster.Member

// A scene is one test's rig and the members on it, all judged by the checker.
type scene struct {
	*cluster.Cluster
	t   *testing.T
	rig *rig.Rig

	mu        sync.Mutex
	views     map[*cluster.Member]int
	delivered map[[2]*cluster.Member]int // reader, sender
}

func newScene(t *testing.T, cfg rig.Config) *scene {
	t.Helper()
	program(t, "clique")
	t.Parallel()
	network, err := rig.New(cfg)
	must(t, err)
	t.Cleanup(network.Close)
	return sceneOn(t, network, false)
}

// sceneOn adds a cluster to a rig. After a failure its logs are kept.
func sceneOn(t *testing.T, network *rig.Rig, forged bool) *scene {
	s := &scene{t: t, rig: network, views: map[*cluster.Member]int{}, delivered: map[[2]*cluster.Member]int{}}
	s.Cluster = cluster.New(cluster.Config{
		Rig: network, Binary: program(t, "clique"), Room: "integration", Forged: forged,
		OnView: func(m *cluster.Member, _ check.View) {
			s.mu.Lock()
			defer s.mu.Unlock()
			s.views[m]++
		},
		OnDeliver: func(reader, from *cluster.Member, _ time.Duration) {
			s.mu.Lock()
			defer s.mu.Unlock()
			s.delivered[[2]*cluster.Member{reader, from}]++
		},
	})
	t.Cleanup(func() {
		defer s.Close()
		if t.Failed() {
			dir, err := os.MkdirTemp("", "clique-logs") //nolint:usetesting // it must outlast the test
			must(t, err)
			must(t, s.SaveLogs(dir))
			t.Log("logs are in", dir)
		}
	})
	return s
}

// start runs a member on each of these hosts.
func (s *scene) start(opt cluster.Options, hosts ...int) members {
	s.t.Helper()
	var started members
	for _, host := range hosts {
		m, err := s.Start(host, opt)
		must(s.t, err)
		started = append(started, m)
	}
	return started
}

// gather is start, until the new members are in one view.
func (s *scene) gather(opt cluster.Options, hosts ...int) members {
	s.t.Helper()
	group := s.start(opt, hosts...)
	s.oneView(group...)
	return group
}

// everybody gathers one member from every host.
func (s *scene) everybody() members {
	s.t.Helper()
	return s.gather(cluster.Options{}, s.rig.Others()...)
}

func (s *scene) await(missing func() error) {
	s.t.Helper()
	must(s.t, s.Await(s.t.Context(), patience, missing))
}

func (s *scene) oneView(group ...*cluster.Member) {
	s.t.Helper()
	s.await(func() error { return cluster.OneView(group...) })
}

func (s *scene) settle(group ...*cluster.Member) {
	s.t.Helper()
	s.await(func() error { return s.Settled(group...) })
}

// finish has the survivors merge and talk once more, and takes the checker's verdict.
func (s *scene) finish(survivors ...*cluster.Member) {
	s.t.Helper()
	s.settle(survivors...)
	s.chat(1, survivors...)
	s.settle(survivors...)
	must(s.t, s.Finish(survivors...))
}

// chat has each member say so many things, taking turns. Each waits to hear the
// one before it, so that every message depends on another's.
func (s *scene) chat(rounds int, group ...*cluster.Member) {
	s.t.Helper()
	for round := range rounds {
		for i, m := range group {
			next := group[(i+1)%len(group)]
			heard := s.count(next, m)
			s.say(m, round)
			s.awaitCount(next, m, heard+1)
		}
	}
}

// say sends one message. Every tenth takes several datagrams.
func (s *scene) say(m *cluster.Member, n int) {
	size := 100
	if n%10 == 9 {
		size = 5000
	}
	m.Send(size)
}

// chatter keeps all running members talking until stop, so that faults catch messages in flight.
func (s *scene) chatter() (stop func()) {
	done := make(chan struct{})
	var wg sync.WaitGroup
	wg.Go(func() {
		pace := time.NewTicker(20 * time.Millisecond)
		defer pace.Stop()
		for n := 0; ; n++ {
			for _, m := range s.Running() {
				s.say(m, n)
			}
			select {
			case <-pace.C:
			case <-done:
				return
			}
		}
	})
	stop = sync.OnceFunc(func() { close(done); wg.Wait() })
	s.t.Cleanup(stop)
	return stop
}

// count returns how many of a sender's messages a reader has delivered.
func (s *scene) count(reader, from *cluster.Member) int {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.delivered[[2]*cluster.Member{reader, from}]
}

func (s *scene) awaitCount(reader, from *cluster.Member, want int) {
	s.t.Helper()
	s.await(func() error {
		if got := s.count(reader, from); got < want {
			return fmt.Errorf("%s has %d messages of %s, want %d", reader.Name, got, from.Name, want)
		}
		return nil
	})
}

// freeze returns a check that these members have printed no view since.
func (s *scene) freeze(group ...*cluster.Member) (unchanged func()) {
	snapshot := func() (counts []int) {
		s.mu.Lock()
		defer s.mu.Unlock()
		for _, m := range group {
			counts = append(counts, s.views[m])
		}
		return counts
	}
	before := snapshot()
	return func() {
		s.t.Helper()
		if after := snapshot(); !slices.Equal(before, after) {
			s.t.Fatalf("the view changed: members had printed %v views, and now %v", before, after)
		}
	}
}

// inBothFamilies runs a test on IPv4, and on IPv6 link-local alone.
func inBothFamilies(t *testing.T, cfg rig.Config, test func(*testing.T, *scene)) {
	t.Parallel()
	for name, family := range map[string]rig.Family{"IPv4": rig.IPv4, "IPv6": rig.IPv6} {
		t.Run(name, func(t *testing.T) {
			cfg := cfg
			cfg.Family = family
			test(t, newScene(t, cfg))
		})
	}
}
