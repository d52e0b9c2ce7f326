package state

import (
	"bytes"
	"fmt"
	"hash/crc64"
	"io"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/clique-mesh/clique"
	"github.com/clique-mesh/clique/internal/sim"
)

const (
	simStream = 1
	simGrain  = 16 // so that small states make deep trees
)

// A model is a state that shows every mistake: the set of messages that it
// holds, and a digest of the order in which it came by them.
type model struct {
	messages map[string]bool
	digest   uint64
}

func (m *model) mix(s string) {
	m.digest = crc64.Update(m.digest, crc64.MakeTable(crc64.ISO), []byte(s))
}

// A simReplica drives the shipped ledger and negotiation from the simulator, as pump, feed and
// offer do from a Group, with a delay wherever those have a goroutine.
type simReplica struct {
	*swarmRun
	member       *sim.Member
	ledger       ledger
	state        model
	old          bool // like the first release, it knows only chunks and ends
	disk, copies *disk
	tasks        []*task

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
	*negotiation
	at                int // in views
	snapshot          []byte
	duty              *duty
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
	r.old = s.w.Rand.Float64() < s.oldShare
	r.disk, r.copies = newDisk("", 1<<30), newDisk("", []int64{1 << 30, 1 << 30, 1 << 30, 500}[s.w.Rand.IntN(4)])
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
	r.resume()
	r.push(item{View: view})
}

func (r *simReplica) onMessage(m sim.Message) {
	if m.Stream != simStream {
		r.push(item{Message: &clique.Message{Data: bytes.Clone(m.Data)}})
		return
	}
	f, err := parseFrame(m.Data)
	if err == nil && (!r.old || f.kind <= kindMark) {
		err = r.ledger.frame(clique.MemberID(m.From.Name), f)
	}
	r.resume()
	r.require(err == nil, "refused a frame: %v", err)
}

func (r *simReplica) begin(v *clique.View) {
	r.all[v.ID] = &simTransfer{negotiation: newNegotiation(v, r.disk, simGrain), at: len(r.views) - 1}
	r.mark("an exchange began behind another", len(r.ledger.open) > 0)
	if !r.old {
		r.spawn(nil, func(room port) error { return room.send("", frame{kind: kindHello}) })
	}
}

func (r *simReplica) hear(from int, f frame) {
	t := r.all[f.view]
	r.require(!t.settled || f.kind == kindWant || f.kind == kindIntent, "heard more of a snapshot of %s after it was settled", f.view)
	err := t.hear(from, f)
	r.require(err == nil, "refused %+v: %v", f, err)
	p := t.peers[from]
	r.mark("a snapshot went on in a later view", t.at < len(r.views)-1)
	r.mark("a whole snapshot followed an intent", f.kind == kindEnd && p.compares && p.offer == nil)
	r.mark("a snapshot needed no piece", f.kind == kindEnd && p.offer != nil && len(p.rounds) == 0)
	r.mark("a round left pieces out", f.kind == kindRound && f.level == 0 && len(f.pieces) > 2)
	if f.kind != kindOffer {
		return
	}
	r.require(!r.old, "got an offer that it cannot answer")
	r.mark("a tree had three levels", f.level >= 2)
	r.w.After(r.patience, func() {
		t.late = true
		r.resume()
	})
	r.spawn(nil, func(room port) error { return t.fetch(room, from) })
}

func (r *simReplica) depart(v clique.ViewID, member int) {
	t := r.all[v]
	p := t.peers[member]
	r.mark("a provider departed between offer and end", p.offer != nil && !p.ended)
	r.mark("a member departed that owed a want", t.offering && !t.released)
	r.mark("half a snapshot was discarded", t.depart(member))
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

func (r *simReplica) provide(v clique.ViewID, d duty) {
	t := r.all[v]
	r.w.Logf("%s provides for %s", r.member.Name, v)
	r.require(t.duty == nil && !t.released, "provides for %s again", v)
	r.mark("a provider took over", r.views[t.at].Together[0] != r.views[t.at].Self)
	t.duty = &d
	r.spawn(&t.released, func(room port) error {
		if err := room.await(t.negotiation, func() bool { return t.own != nil }); err != nil {
			return err
		}
		return t.provide(room, t.own, d.end, d.mayCompare && !r.old)
	})
}

func (r *simReplica) release(v clique.ViewID) {
	r.require(!r.all[v].released, "released %s twice", v)
	r.all[v].released = true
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
		names := slices.Sorted(maps.Keys(r.state.messages))
		if r.w.Rand.Float64() < r.shuffledShare { // like many real ones, it differs from member to member
			r.w.Rand.Shuffle(len(names), func(i, j int) { names[i], names[j] = names[j], names[i] })
		}
		t.snapshot = fmt.Appendf(nil, "%d %s", r.state.digest, strings.Join(names, " "))
		t.own = newSource(bytes.NewReader(t.snapshot), r.copies, simGrain)
		r.resume()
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
			state, err := t.state(impatient{}, s.provider)
			if err == nil {
				snapshot, err = io.ReadAll(state)
			}
			r.require(err == nil, "cannot read the snapshot of %s: %v", s.provider, err)
			r.checkSnapshot(v, s, snapshot)
		}
		words := strings.Fields(string(snapshot))
		r.state.mix(words[0])
		for _, name := range words[1:] {
			r.state.messages[name] = true
		}
	}
	r.require(covered == len(v.Members), "the sides of %s cover %d of %d members", v.ID, covered, len(v.Members))
	for i, p := range t.peers {
		r.require(p.ended || p.spool == nil || p.spool.len() == 0, "kept a spool of %s that it did not merge", v.Members[i].ID)
	}
	t.free()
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
