package trial

import (
	"context"
	"fmt"
	"net/netip"
	"os"
	"time"

	"github.com/clique-mesh/clique/integration/bench/internal/contestant"
	"github.com/clique-mesh/clique/internal/testbed/rig"
)

const (
	patience = 30 * time.Second // bounds every wait for a member
	poll     = 10 * time.Millisecond
)

// A group is one run's rig and the members on it.
type group struct {
	lab     *Lab
	kind    contestant.Kind
	rig     *rig.Rig
	members []*member
	rooms   []*room
	profile string

	ctx  context.Context
	fail context.CancelCauseFunc

	viewsWhenFormed []int
}

func newGroup(ctx context.Context, lab *Lab, t Trial, profile string) (*group, error) {
	network, err := rig.New(t.network())
	if err != nil {
		return nil, err
	}
	g := &group{lab: lab, kind: t.Contestant(), rig: network, profile: profile}
	g.ctx, g.fail = context.WithCancelCause(ctx)
	if !g.kind.IsClique() { // Clique needs no route
		for _, h := range network.Hosts {
			_, err := h.Run("ip", "route", "add", "224.0.0.0/4", "dev", rig.Interface)
			g.check(err)
		}
	}
	return g, nil
}

func (g *group) close() {
	g.fail(nil)
	for _, m := range g.members {
		m.retire(os.Kill)
	}
	for _, m := range g.members {
		<-m.ended
	}
	for _, r := range g.rooms {
		r.Close()
	}
	g.rig.Close()
}

func (g *group) ok() bool { return g.ctx.Err() == nil }

func (g *group) check(err error) {
	if err != nil {
		g.fail(err)
	}
}

func (g *group) logf(format string, args ...any) {
	if g.lab.Log != nil {
		g.lab.Log.Printf(format, args...)
	}
}

func (g *group) sleep(d time.Duration) {
	select {
	case <-time.After(d):
	case <-g.ctx.Done():
	}
}

// start runs a member on each of the next n hosts, for messages of the given size.
func (g *group) start(n, size int) {
	var addrs []netip.Addr
	for _, h := range g.rig.Hosts {
		addrs = append(addrs, h.IPv4)
	}
	for ; n > 0 && g.ok(); n-- {
		seat := contestant.Seat{Self: len(g.members), Addrs: addrs, Size: size, Verbose: g.lab.Log != nil}
		argv, err := g.lab.Kit.Command(g.kind, seat)
		if err != nil {
			g.fail(err)
			return
		}
		m, err := g.launch(seat.Self, argv)
		if err != nil {
			g.fail(err)
			return
		}
		g.members = append(g.members, m)
	}
}

// form starts a member on every host. It returns how long they took to reach one
// view, and whether they did.
func (g *group) form(size int) (time.Duration, bool) {
	begin := time.Now()
	if g.kind.NeedsFounder() {
		g.start(1, size)
		g.awaitView(g.members)
	}
	g.start(len(g.rig.Hosts)-len(g.members), size)
	took := g.awaitView(g.members).Sub(begin)
	for _, m := range g.members {
		g.viewsWhenFormed = append(g.viewsWhenFormed, m.lastView().count)
	}
	return took, g.ok()
}

// awaitView waits until each of these members has a view of their number, and
// returns when the last of them printed it.
func (g *group) awaitView(members []*member) (last time.Time) {
	for deadline := time.Now().Add(patience); g.ok(); g.sleep(poll) {
		var sizes []int
		agreed := true
		for _, m := range members {
			v := m.lastView()
			sizes = append(sizes, v.size)
			agreed = agreed && v.size == len(members)
			if v.at.After(last) {
				last = v.at
			}
		}
		if agreed {
			break
		}
		if time.Now().After(deadline) {
			g.fail(fmt.Errorf("no view of %d after %v: the members see %v", len(members), patience, sizes))
		}
	}
	return last
}

// viewChanges is the most that any member has seen since the group formed.
func (g *group) viewChanges() float64 {
	most := 0
	for i, formed := range g.viewsWhenFormed {
		most = max(most, g.members[i].lastView().count-formed)
	}
	return float64(most)
}

// await returns the rest of m's next line that starts with word.
func (g *group) await(m *member, word string) string {
	select {
	case rest := <-m.replies[word]:
		return rest
	case <-time.After(patience):
		g.fail(fmt.Errorf("member %d has not said %q after %v", m.index, word, patience))
	case <-g.ctx.Done():
	}
	return ""
}

// ask gives all members a command at once, and returns their replies.
func (g *group) ask(command string) []string {
	for _, m := range g.members {
		m.tell("%s", command)
	}
	var replies []string
	for _, m := range g.members {
		replies = append(replies, g.await(m, command))
	}
	return replies
}

// profiled has Clique's members profile themselves during f, if that is wanted.
func (g *group) profiled(f func()) {
	if g.profile == "" || !g.kind.IsClique() {
		f()
		return
	}
	for _, m := range g.members {
		m.tell("profile %s.m%d", g.profile, m.index)
		g.await(m, "profile")
	}
	f()
	g.ask("endprofile")
}

// requireDelivered ends a workload on Clique, which fails if deliveries are missing.
func (g *group) requireDelivered(missing int64) {
	if g.lab.Log != nil {
		for i, stats := range g.ask("stats") {
			g.logf("member %d: %s", i, stats)
		}
	}
	if missing != 0 {
		g.fail(fmt.Errorf("%d deliveries are missing", missing))
	}
}
