package state

import (
	"bytes"
	"errors"
	"flag"
	"fmt"
	"io"
	"maps"
	"os"
	"slices"
	"testing"
	"time"

	"github.com/clique-mesh/clique"
	"github.com/clique-mesh/clique/internal/sim"
	"github.com/clique-mesh/clique/internal/testbed/tier"
)

var (
	seedsFlag = flag.Uint64("seeds", 100, "how many seeds the swarm runs")
	firstFlag = flag.Uint64("first", 0, "the first of them")
	seedFlag  = flag.Int64("seed", -1, "replay this seed of the swarm alone, with its trace")
)

// A swarmRun is one seed: some replicas that write while members crash, leave,
// restart, pause, split and merge in the middle of their transfers.
type swarmRun struct {
	w                        *sim.World
	replicas                 []*simReplica
	chunkTime, lag, patience time.Duration
	oldShare, shuffledShare  float64
	marks                    map[string]bool
	err                      error
}

// mark notes whether a rare case happened.
func (s *swarmRun) mark(name string, hit bool) { s.marks[name] = s.marks[name] || hit }

func TestSwarm(t *testing.T) {
	tier.Long(t)
	if *seedFlag >= 0 {
		if _, err := runSeed(uint64(*seedFlag), os.Stdout); err != nil {
			t.Fatal(err)
		}
		return
	}
	hits, failures := map[string]int{}, 0
	for seed := *firstFlag; seed < *firstFlag+*seedsFlag && failures < 5; seed++ {
		marks, err := runSeed(seed, nil)
		if err != nil {
			failures++
			t.Errorf("seed %d: %v\nreplay: go test ./state -run TestSwarm -seed %[1]d", seed, err)
		}
		for name, hit := range marks {
			if hits[name] += 0; hit {
				hits[name]++
			}
		}
	}
	for _, name := range slices.Sorted(maps.Keys(hits)) {
		t.Logf("%6d of %d seeds: %s", hits[name], *seedsFlag, name)
		if hits[name] == 0 && *seedsFlag >= 100 {
			t.Errorf("in no seed: %s", name)
		}
	}
}

func TestSeedReplaysExactly(t *testing.T) {
	var first, second bytes.Buffer
	_, _ = runSeed(3, &first)
	_, _ = runSeed(3, &second)
	if first.Len() == 0 || !bytes.Equal(first.Bytes(), second.Bytes()) {
		t.Error("one seed gave two different traces")
	}
}

func runSeed(seed uint64, trace io.Writer) (marks map[string]bool, err error) {
	w := sim.New(sim.Config{Seed: seed, Trace: trace})
	pick := func(choices ...int) time.Duration {
		return time.Duration(choices[w.Rand.IntN(len(choices))]) * time.Millisecond
	}
	s := &swarmRun{w: w, chunkTime: pick(1, 300, 2000), lag: pick(0, 20, 1500), patience: pick(0, 10000), marks: map[string]bool{}}
	defer s.cleanUp()
	s.oldShare, s.shuffledShare = []float64{0, 0, 0.3}[w.Rand.IntN(3)], []float64{0, 0, 0.5}[w.Rand.IntN(3)]
	w.Net.Loss = []float64{0, 0.02, 0.2}[w.Rand.IntN(3)]
	w.Net.Jitter = pick(0, 5, 40)
	hosts := 2 + w.Rand.IntN(5)
	for i := range 1 + w.Rand.IntN(hosts) {
		s.start(fmt.Sprint("h", i))
	}
	for range 4 + w.Rand.IntN(10) {
		for range 8 {
			s.write()
			w.Run(w.Upto(600 * time.Millisecond))
		}
		s.fault(fmt.Sprint("h", w.Rand.IntN(hosts)))
	}

	// Sides that were one a moment ago differ little, or not at all.
	w.Heal()
	w.Run(6 * time.Second)
	w.Until(time.Minute, s.idle)
	if members := w.Running(); len(members) > 0 {
		w.Split(members[:(len(members)+1)/2]...)
	}
	if w.Run(5 * time.Second); w.Rand.IntN(2) == 0 {
		s.write()
	}

	w.Heal()
	w.Net.Loss = 0
	w.Run(6 * time.Second) // for pauses to end
	if err := w.Settle(time.Minute); err != nil {
		return s.marks, err
	}
	if !w.Until(10*time.Minute, s.idle) && s.err == nil {
		return s.marks, errors.New("an exchange never ended")
	}
	if err := w.Finish(time.Minute); err != nil {
		return s.marks, err
	}
	s.checkPoints()
	s.checkConverged()
	return s.marks, s.err
}

func (s *swarmRun) cleanUp() {
	for _, r := range s.replicas {
		for _, t := range r.tasks {
			t.stop()
		}
		r.disk.close()
		r.copies.close()
	}
}

func (s *swarmRun) running() []*simReplica {
	return slices.DeleteFunc(slices.Clone(s.replicas), func(r *simReplica) bool { return r.member.Stopped() })
}

func (s *swarmRun) write() {
	for _, r := range s.running() {
		if s.w.Rand.IntN(2) == 0 {
			r.sent++
			r.member.Post(fmt.Appendf(nil, "%s/%d", r.member.Name, r.sent), sim.Options{Total: true})
		}
	}
}

func (s *swarmRun) fault(host string) {
	w, members := s.w, s.w.Running()
	if len(members) < 2 {
		s.start(host)
		return
	}
	w.Rand.Shuffle(len(members), func(i, j int) { members[i], members[j] = members[j], members[i] })
	victim := members[0]
	for _, r := range s.running() {
		if r.member != members[1] && slices.ContainsFunc(r.ledger.open, func(x *exchange) bool { return x.providing && !x.released && len(x.ours) > 1 }) {
			victim = r.member // the worst one to lose
		}
	}
	switch w.Rand.IntN(9) {
	case 0:
		victim.Crash()
	case 1:
		victim.Leave()
	case 2:
		victim.Pause(w.Upto(5 * time.Second))
	case 3:
		w.Split(members[:1+w.Rand.IntN(len(members)-1)]...)
	case 4:
		w.Cut(victim, members[1])
	case 5, 6:
		w.Heal()
	default:
		s.start(host)
	}
}

func (s *swarmRun) idle() bool {
	return !slices.ContainsFunc(s.running(), func(r *simReplica) bool { return len(r.backlog) > 0 || len(r.ledger.open) > 0 || len(r.tasks) > 0 })
}

// checkPoints checks that two replicas that step from one view to the next have
// one state there, unless they parted while either still waited for a merge.
func (s *swarmRun) checkPoints() {
	sameID := func(a, b *clique.View) bool { return a.ID == b.ID }
	for _, a := range s.replicas {
		for _, b := range s.replicas {
			for i := 1; i < len(a.points); i++ {
				j := slices.IndexFunc(b.views, func(v *clique.View) bool { return sameID(v, a.views[i]) })
				if j < 1 || j >= len(b.points) {
					continue
				}
				n := max(a.points[i].read-i, b.points[j].read-j)
				if i+n <= len(a.views) && j+n <= len(b.views) && slices.EqualFunc(a.views[i-1:i+n], b.views[j-1:j+n], sameID) {
					a.require(a.points[i].digest == b.points[j].digest, "differs from %s at the start of %s", b.member.Name, a.views[i].ID)
				}
			}
		}
	}
}

// checkConverged checks that the survivors have one state, which holds all that they sent.
func (s *swarmRun) checkConverged() {
	survivors := s.running()
	for _, r := range survivors {
		first := survivors[0]
		r.require(r.state.digest == first.state.digest && maps.Equal(r.state.messages, first.state.messages), "ends unlike %s", first.member.Name)
		for n := 1; n <= r.sent; n++ {
			r.require(first.state.messages[fmt.Sprintf("%s/%d", r.member.Name, n)], "its message %d is lost", n)
		}
	}
}
