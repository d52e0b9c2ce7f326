package leader

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/clique-mesh/clique/apps/internal/voter"
	"github.com/clique-mesh/clique/internal/sim"
	"github.com/clique-mesh/clique/internal/sim/simapp"
)

// working returns voters in one view, and their leader.
func working(t testing.TB, seed uint64, size int, loss float64) (*trial, *node) {
	t.Helper()
	tr := newTrial(sim.New(sim.Config{Seed: seed}), size)
	tr.w.Net.Loss, tr.w.Net.Delay = loss, time.Millisecond
	tr.bootAll()
	tr.w.Run(5*time.Second + tr.w.Upto(time.Second))
	leader, err := tr.elect(20 * time.Second)
	if err != nil {
		t.Fatal(err)
	}
	return tr, leader
}

func (tr *trial) follower(leader *node) *seat {
	return tr.seats[slices.IndexFunc(tr.seats, func(s *seat) bool { return s.node != leader })]
}

// removals are the ways in which a leader leaves the view.
var removals = []struct {
	name   string
	remove func(*trial, *node)
}{
	{"crash", func(_ *trial, n *node) { n.Crash() }},
	{"restart", func(tr *trial, n *node) {
		tr.boot(tr.seats[slices.IndexFunc(tr.seats, func(s *seat) bool { return s.node == n })], true)
	}},
	{"leave", (*trial).leave},
	{"split", func(tr *trial, n *node) { tr.w.Split(n.Member) }},
	{"pause", func(_ *trial, n *node) { n.Pause(time.Minute) }},
	{"deaf", func(_ *trial, n *node) { n.Host.InLoss = 1 }},
}

// failover returns how long after a leader's removal the next is elected, and how long after the first view without it.
func failover(t testing.TB, seed uint64, loss float64, remove func(*trial, *node)) (afterFault, afterView time.Duration) {
	t.Helper()
	tr, old := working(t, seed, 5, loss)
	w, token := tr.w, old.token
	var viewAt, electedAt time.Duration
	began := w.Now()
	remove(tr, old)
	for viewAt == 0 || electedAt == 0 {
		if w.Run(time.Millisecond); w.Now() > began+time.Minute || tr.err != nil {
			t.Fatalf("seed %d: view at %v, leader at %v: %v", seed, viewAt, electedAt, tr.err)
		}
		if electedAt == 0 && tr.highest > token {
			electedAt = w.Now()
		}
		if viewAt == 0 && slices.ContainsFunc(w.Running(), func(m *sim.Member) bool {
			return len(m.View().Members) >= 3 && !slices.Contains(m.View().Members, old.Member)
		}) {
			viewAt = w.Now()
		}
	}
	return electedAt - began, electedAt - viewAt
}

func TestNewLeaderWithinASecondOfTheView(t *testing.T) {
	for _, r := range removals {
		for seed := range uint64(4) {
			if _, after := failover(t, seed, 0.1*float64(seed%2), r.remove); after > time.Second {
				t.Errorf("%s, seed %d: %v", r.name, seed, after)
			}
		}
	}
}

// BenchmarkFailover reports virtual time with five voters. It is negative if the leader comes before the view.
func BenchmarkFailover(b *testing.B) {
	for _, r := range removals {
		for _, loss := range []float64{0, 0.1} {
			b.Run(fmt.Sprintf("%s/loss=%v", r.name, loss), func(b *testing.B) {
				var afterFault, afterView []time.Duration
				for b.Loop() {
					fault, view := failover(b, uint64(len(afterView)), loss, r.remove)
					afterFault, afterView = append(afterFault, fault), append(afterView, view)
				}
				simapp.Report(b, afterFault)
				b.ReportMetric(slices.Max(afterView).Seconds()*1000, "worst-ms-after-view")
			})
		}
	}
}

func TestLeaderStaysThroughLossAndOthersFaults(t *testing.T) {
	for seed := range uint64(3) {
		tr, leader := working(t, seed, 5, 0.1)
		token, other := leader.token, tr.follower(leader)
		for _, fault := range []func(){
			other.Crash, tr.bootAll, func() { tr.w.Split(other.Member) }, tr.w.Heal, func() { tr.boot(other, true) },
		} {
			fault()
			tr.w.Run(20 * time.Second)
		}
		if now, err := tr.elect(0); err != nil || now.token != token {
			t.Errorf("seed %d: term %d did not last: %v", seed, token, err)
		}
	}
}

// The others are back in a view of their own long before the lease of the leader ends.
func TestPromiseOutlastsARestart(t *testing.T) {
	tr, leader := working(t, 1, 3, 0)
	tr.w.Split(leader.Member)
	for _, s := range tr.seats {
		if s.node != leader {
			tr.boot(s, true)
		}
	}
	token := leader.token
	if tr.w.Run(5 * time.Second); tr.err != nil || tr.highest == token {
		t.Errorf("the last term is %d: %v", tr.highest, tr.err)
	}
}

func TestStuckVoterIsPassedOver(t *testing.T) {
	tr, leader := working(t, 1, 5, 0)
	for _, m := range leader.View().Members {
		if m != leader.Member {
			m.StopReading() // it is the next in turn, and stays in the view
			break
		}
	}
	token := leader.token
	leader.finish()
	if !tr.w.Until(time.Second, func() bool { return tr.highest > token }) {
		t.Error("nobody took over")
	}
}

func TestImpostorsMakeNoMajority(t *testing.T) {
	for host, list := range map[string]voter.List{"v0/twin": {"v0", "v1", "v2"}, "v1": {"v0", "v1", "v2", "v3"}} {
		tr := newTrial(sim.New(sim.Config{Seed: 1}), 3)
		tr.boot(tr.seats[0], true)
		tr.start(host, list, tr.newDisk(), true)
		tr.w.Start("v2") // a member that knows nothing of elections
		if tr.w.Run(time.Minute); tr.highest != 0 || tr.err != nil {
			t.Errorf("with %s, term %d was won: %v", host, tr.highest, tr.err)
		}
	}
}

// Every disk operation of a start and of three elections fails in turn.
func TestCrashAtEveryWrite(t *testing.T) {
	for fuse := 1; ; fuse++ {
		tr := newTrial(sim.New(sim.Config{Seed: uint64(fuse)}), 3)
		disk := tr.seats[fuse%3].disk
		disk.Fuse = fuse
		tr.bootAll()
		for range 3 {
			tr.w.Run(3 * time.Second)
			for _, n := range tr.leaders() {
				n.finish()
			}
		}
		blown := disk.Fuse <= 0
		if err := tr.recover(); err != nil {
			t.Fatalf("operation %d: %v", fuse, err)
		}
		if !blown {
			if fuse < 14 {
				t.Errorf("there were only %d operations", fuse-1)
			}
			return
		}
	}
}
