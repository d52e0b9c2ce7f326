package state

import (
	"bytes"
	"fmt"
	"hash/crc64"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/clique-mesh/clique"
	"github.com/clique-mesh/clique/internal/sim"
)

const simStream = 1

// A model is a state that shows every mistake: the set of messages that it
// holds, and a digest of the order in which it came by them.
type model struct {
	messages map[string]bool
	digest   uint64
}

func (m *model) mix(s string) {
	m.digest = crc64.Update(m.digest, crc64.MakeTable(crc64.ISO), []byte(s))
}

// A simReplica drives the shipped ledger from the simulator, as pump, feed and
// offer do from a Group, with a delay wherever those have a goroutine.
type simReplica struct {
	*swarmRun
	member *sim.Member
	ledger ledger
	state  model

	views   []*clique.View
	backlog []item
	feeding bool
	all     map[clique.ViewID]*simTransfer
	points  []point // at the start of each view that has been fed
	sent    int
}

type point struct {
	digest uint64
	read   int // how many views the pump had read by then
}

type simTransfer struct {
	at                int // in views
	snapshot          []byte
	spools            map[clique.MemberID][]byte
	end               *frame
	sides             []side
	lost              []clique.Member
	settled, released bool
}

func publicMembers(members []*sim.Member) (public []clique.Member) {
	for _, m := range members {
		public = append(public, clique.Member{ID: clique.MemberID(m.Name)})
	}
	return public
}

func (s *swarmRun) start(host string) {
	r := &simReplica{swarmRun: s, member: s.w.Start(host), state: model{messages: map[string]bool{}}, all: map[clique.ViewID]*simTransfer{}}
	r.ledger.do, r.member.OnView, r.member.OnMessage = r, r.onView, r.onMessage
	s.replicas = append(s.replicas, r)
}

func (r *simReplica) require(ok bool, format string, args ...any) {
	if !ok && r.err == nil {
		r.err = fmt.Errorf("%s at %v: %s", r.member.Name, r.w.Now(), fmt.Sprintf(format, args...))
	}
}

func (r *simReplica) onView(v sim.View) {
	view := &clique.View{
		ID: clique.ViewID(v.ID), Self: clique.Member{ID: clique.MemberID(r.member.Name)},
		Members: publicMembers(v.Members), Joined: publicMembers(v.Joined), Together: publicMembers(v.Together),
	}
	r.views = append(r.views, view)
	r.ledger.view(view)
	r.push(item{View: view})
}

func (r *simReplica) onMessage(m sim.Message) {
	if m.Stream != simStream {
		r.push(item{Message: &clique.Message{Data: bytes.Clone(m.Data)}})
		return
	}
	f, err := parseFrame(m.Data)
	if err == nil {
		err = r.ledger.frame(clique.MemberID(m.From.Name), f)
	}
	r.require(err == nil, "refused a frame: %v", err)
}

func (r *simReplica) begin(v *clique.View) {
	r.all[v.ID] = &simTransfer{at: len(r.views) - 1, spools: map[clique.MemberID][]byte{}}
	r.mark("an exchange began behind another", len(r.ledger.open) > 0)
}

func (r *simReplica) store(v clique.ViewID, provider clique.MemberID, data []byte) {
	t := r.all[v]
	r.require(!t.settled, "stored a chunk of %s after it was settled", v)
	t.spools[provider] = append(t.spools[provider], data...)
	r.mark("a snapshot went on in a later view", t.at < len(r.views)-1)
}

func (r *simReplica) discard(v clique.ViewID, provider clique.MemberID) {
	r.require(!r.all[v].settled, "discarded a part of %s after it was settled", v)
	r.mark("half a snapshot was discarded", r.all[v].spools[provider] != nil)
	delete(r.all[v].spools, provider)
}

func (r *simReplica) settle(v clique.ViewID, sides []side, lost []clique.Member) {
	t := r.all[v]
	r.w.Logf("%s settles %s: %v, lost %v", r.member.Name, v, sides, lost)
	r.require(!t.settled, "settled %s twice", v)
	t.settled, t.sides, t.lost = true, sides, lost
	for _, m := range lost {
		departed := func(v *clique.View) bool { return !slices.Contains(v.Together, m) }
		r.require(slices.ContainsFunc(r.views[t.at+1:], departed), "gave up on %s, which has not departed", m.ID)
	}
	r.mark("a side was lost", len(lost) > 0)
	r.mark("three sides met", len(sides) > 2)
	r.wake()
}

func (r *simReplica) provide(v clique.ViewID, end frame) {
	t := r.all[v]
	r.w.Logf("%s provides for %s", r.member.Name, v)
	r.require(t.end == nil && !t.released, "provides for %s again", v)
	r.mark("a provider took over", r.views[t.at].Together[0] != r.views[t.at].Self)
	if t.end = &end; t.snapshot != nil {
		r.offer(t, t.snapshot)
	}
}

func (r *simReplica) release(v clique.ViewID) {
	r.require(!r.all[v].released, "released %s twice", v)
	r.all[v].released = true
}

func (r *simReplica) offer(t *simTransfer, rest []byte) {
	r.w.After(r.w.Upto(r.chunkTime), func() {
		n := min(len(rest), 1+len(t.snapshot)/4)
		switch {
		case t.released:
		case n == 0:
			r.member.Post(t.end.encode(), sim.Options{Stream: simStream})
		default:
			r.member.Post(frame{kind: kindChunk, view: t.end.view, data: rest[:n]}.encode(), sim.Options{Stream: simStream})
			r.offer(t, rest[n:])
		}
	})
}

func (r *simReplica) push(it item) {
	r.backlog = append(r.backlog, it)
	r.wake()
}

func (r *simReplica) wake() {
	if !r.feeding {
		r.feeding = true
		r.w.After(time.Microsecond+r.w.Upto(r.lag), r.feed)
	}
}

func (r *simReplica) feed() {
	for r.feeding = false; len(r.backlog) > 0 && !r.member.Stopped(); r.backlog = r.backlog[1:] {
		it := r.backlog[0]
		if it.Message != nil {
			name := string(it.Message.Data)
			r.require(!r.state.messages[name], "got %s, which its state already holds", name)
			r.state.messages[name] = true
			r.state.mix(name)
			continue
		}
		t := r.all[it.View.ID]
		if t == nil || t.snapshot == nil {
			r.points = append(r.points, point{r.state.digest, len(r.views)})
		}
		if t != nil && !r.merge(it.View, t) {
			return
		}
	}
}

func (r *simReplica) merge(v *clique.View, t *simTransfer) (done bool) {
	if t.snapshot == nil {
		// Like most real ones, it differs from member to member.
		names := slices.Sorted(maps.Keys(r.state.messages))
		r.w.Rand.Shuffle(len(names), func(i, j int) { names[i], names[j] = names[j], names[i] })
		t.snapshot = fmt.Appendf(nil, "%d %s", r.state.digest, strings.Join(names, " "))
		if t.end != nil {
			r.offer(t, t.snapshot)
		}
	}
	if !t.settled {
		return false
	}
	covered := len(t.lost)
	r.state.digest = 0
	for _, s := range t.sides {
		covered += len(s.members)
		snapshot := t.snapshot
		if s.provider != "" {
			snapshot = t.spools[s.provider]
			delete(t.spools, s.provider)
			r.checkSnapshot(v, s, snapshot)
		}
		words := strings.Fields(string(snapshot))
		r.state.mix(words[0])
		for _, name := range words[1:] {
			r.state.messages[name] = true
		}
	}
	r.require(covered == len(v.Members), "the sides of %s cover %d of %d members", v.ID, covered, len(v.Members))
	r.require(len(t.spools) == 0, "kept a spool of %s that it did not merge", v.ID)
	return true
}

// checkSnapshot compares what arrived with what the provider held at the start of the view.
func (r *simReplica) checkSnapshot(v *clique.View, s side, got []byte) {
	i := slices.IndexFunc(r.replicas, func(p *simReplica) bool { return p.member.Name == string(s.provider) })
	taken := r.replicas[i].all[v.ID]
	r.require(bytes.Equal(got, taken.snapshot), "the snapshot of %s for %s is not the one that it took", s.provider, v.ID)
	var members []clique.Member
	for _, m := range s.members {
		members = append(members, v.Members[m])
	}
	r.require(slices.Equal(members, r.replicas[i].views[taken.at].Together), "wrong side %v for %s", members, s.provider)
}
