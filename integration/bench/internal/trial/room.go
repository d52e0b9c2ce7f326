package trial

import (
	"errors"
	"log"
	"math"
	"math/rand/v2"
	"os"
	"slices"
	"sync"
	"time"

	"github.com/clique-mesh/clique/internal/sim/check"
	"github.com/clique-mesh/clique/internal/testbed/cluster"
)

// never is the time of something that had not happened when a trial gave up.
var never = math.Inf(1)

// A room is "clique pipe" processes on a group's rig, judged by the checker. No
// fault hits its steady members, and its figures are theirs.
type room struct {
	*cluster.Cluster
	g       *group
	members []*cluster.Member
	steady  []*cluster.Member

	mu        sync.Mutex
	lines     int       // that the steady were given
	latencies []float64 // of those at the other steady members, in ms
	parted    bool      // a steady member has removed another
	lastView  time.Time // when any member printed one
}

// newRoom starts a member on each of these hosts, the first with extra flags, and
// waits for one view. So many of the first are steady.
func (g *group) newRoom(name string, hosts []int, steady int, flags ...string) *room {
	r := &room{g: g}
	r.Cluster = cluster.New(cluster.Config{Rig: g.rig, Binary: g.lab.Kit.Clique(), Room: name, OnView: r.viewed, OnDeliver: r.delivered})
	g.rooms = append(g.rooms, r)
	for _, host := range hosts {
		r.members = append(r.members, r.start(host, flags...))
		flags = nil
	}
	r.gather(r.members[:steady]...)
	return r
}

// admit starts one more steady member, and waits for one view.
func (r *room) admit(host int) {
	m := r.start(host)
	r.members = append(r.members, m)
	r.gather(m)
}

// gather waits for one view, and from then counts these members as steady.
func (r *room) gather(steady ...*cluster.Member) {
	if r.g.ok() {
		r.g.check(r.Await(r.g.ctx, patience, func() error { return cluster.OneView(r.members...) }))
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	r.steady = append(r.steady, steady...)
}

func (r *room) start(host int, flags ...string) *cluster.Member {
	m, err := r.Start(host, cluster.Options{Args: flags})
	r.g.check(err)
	return m
}

func (r *room) viewed(m *cluster.Member, v check.View) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.lastView = time.Now()
	if slices.Contains(r.steady, m) && slices.ContainsFunc(r.steady, func(s *cluster.Member) bool { return slices.Contains(v.Left, s.Name) }) {
		r.parted = true
	}
}

func (r *room) delivered(reader, from *cluster.Member, latency time.Duration) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if reader != from && slices.Contains(r.steady, reader) && slices.Contains(r.steady, from) {
		r.latencies = append(r.latencies, latency.Seconds()*1e3)
	}
}

// judge fails the trial on a broken guarantee, and then keeps the members' logs.
func (r *room) judge() {
	err := r.Err()
	if err == nil {
		return
	}
	r.g.fail(err)
	dir, err := os.MkdirTemp("", "clique-logs")
	if err == nil {
		err = r.SaveLogs(dir)
	}
	if err != nil {
		log.Print("cannot keep the logs: ", err)
		return
	}
	log.Print("logs are in ", dir)
}

// within reports whether done came true within the limit. A broken guarantee fails the trial.
func (r *room) within(limit time.Duration, done func() bool) bool {
	errNotYet := errors.New("not yet")
	err := r.Await(r.g.ctx, limit, func() error {
		if done() {
			return nil
		}
		return errNotYet
	})
	if !errors.Is(err, errNotYet) {
		r.g.check(err)
	}
	return err == nil
}

// timeUntil returns the seconds until done is true, or never.
func (r *room) timeUntil(done func() bool) float64 {
	begin := time.Now()
	if !r.within(patience, done) {
		return never
	}
	return time.Since(begin).Seconds()
}

func (r *room) say(m *cluster.Member, size int) {
	m.Send(size) // one that is refused never arrives, and counts as such
	r.mu.Lock()
	defer r.mu.Unlock()
	r.lines++
}

// talk has the steady members take turns to say a line, so many a second between
// them. Each line comes at a random moment of its turn.
func (r *room) talk(perSecond int, period time.Duration) {
	begin, turn := time.Now(), time.Second/time.Duration(perSecond)
	for i := 0; i < max(1, int(period/turn)) && r.g.ok(); i++ {
		r.g.sleep(time.Until(begin.Add(time.Duration(i)*turn + rand.N(turn))))
		r.say(r.steady[i%len(r.steady)], chatSize)
	}
	r.g.sleep(time.Until(begin.Add(period)))
}

// awaitLines returns, in order, the latency of every line at every other steady
// member. One that does not come within the limit took for ever.
func (r *room) awaitLines(limit time.Duration) []float64 {
	missing := func() int { return r.lines*(len(r.steady)-1) - len(r.latencies) }
	r.within(limit, func() bool {
		r.mu.Lock()
		defer r.mu.Unlock()
		return missing() == 0
	})
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.lines == 0 { // the trial has failed
		return []float64{never}
	}
	return append(slices.Sorted(slices.Values(r.latencies)), slices.Repeat([]float64{never}, missing())...)
}

// holders counts the steady members whose view holds m.
func (r *room) holders(m *cluster.Member) (n int) {
	for _, s := range r.steady {
		if slices.Contains(s.View().Members, m.Name) {
			n++
		}
	}
	return n
}

// timeToOneView returns the seconds from since until everybody is in one view that then lasts.
func (r *room) timeToOneView(since time.Time) float64 {
	const lasting = 3 * time.Second
	var installed time.Time
	settled := r.within(patience, func() bool {
		one := cluster.OneView(r.members...) == nil
		r.mu.Lock()
		defer r.mu.Unlock()
		installed = r.lastView
		return one && min(time.Since(installed), time.Since(since)) > lasting
	})
	if !settled {
		return never
	}
	return max(0, installed.Sub(since).Seconds())
}

// dropped is 1 if a steady member has removed another, or else 0.
func (r *room) dropped() float64 {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.parted {
		return 1
	}
	return 0
}
