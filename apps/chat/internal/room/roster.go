package room

import (
	"slices"
	"time"

	"github.com/clique-mesh/clique"
	"github.com/clique-mesh/clique/apps/chat/internal/record"
)

const (
	gather  = 300 * time.Millisecond // for the introductions of one view, to announce them together
	maxLost = 1024
)

// A Person is somebody present.
type Person = record.Person

// A Change is something that happened to some people.
type Change struct {
	What   What
	People []Person
}

// What says what happened.
type What int

// The kinds of [Change].
const (
	Arrived  What = iota
	Returned      // after being Lost
	Left
	Lost // their member crashed or is out of reach
)

// Renamed is a change of nickname.
type Renamed struct {
	Person
	Was string
}

// A Peer is another member of the view.
type Peer struct {
	clique.Member
	People []Person
	Chats  bool // it has introduced itself; some other program never does
	Basic  bool // its chat carries private lines and notes, but cannot read them
}

type roster struct {
	members    []Peer
	lost       []clique.MemberID // the most recent last
	pending    [Returned + 1][]Person
	announceAt time.Time
}

// Peers lists the other members of the view. The caller must not change it, and may keep it.
func (r *Room) Peers() []Peer { return r.roster.members }

func (ro *roster) index(id clique.MemberID) int {
	return slices.IndexFunc(ro.members, func(p Peer) bool { return p.ID == id })
}

func (ro *roster) has(id clique.MemberID, p Person) bool {
	i := ro.index(id)
	return i >= 0 && slices.Contains(ro.members[i].People, p)
}

// view returns the members that come from another view. One that both left and
// joined was apart too briefly to tell anybody, but has catching up to do.
func (ro *roster) view(now time.Time, v *clique.View, emit func(Event)) (newcomers []clique.MemberID) {
	left, lost := Change{What: Left}, Change{What: Lost}
	for _, d := range v.Left {
		i := ro.index(d.ID)
		switch {
		case i < 0 || contains(v.Members, d.ID):
		case d.Reason == clique.ReasonLeft:
			left.People = append(left.People, ro.members[i].People...)
		default:
			lost.People = append(lost.People, ro.members[i].People...)
			ro.lost = append(ro.lost[max(0, len(ro.lost)+1-maxLost):], d.ID)
		}
	}
	for _, c := range []Change{left, lost} {
		if len(c.People) > 0 {
			ro.announce(emit)
			emit(c)
		}
	}

	var members []Peer
	for _, m := range v.Members {
		if m.ID == v.Self.ID {
			continue
		}
		peer := Peer{Member: m}
		if i := ro.index(m.ID); i >= 0 {
			peer = ro.members[i]
		}
		members = append(members, peer)
		if contains(v.Joined, m.ID) {
			newcomers = append(newcomers, m.ID)
			ro.announceAt = now.Add(gather)
		}
	}
	ro.members = members
	return newcomers
}

// meet takes the whole list of those who chat through a member.
func (ro *roster) meet(id clique.MemberID, people []Person, emit func(Event)) {
	i := ro.index(id)
	if i < 0 {
		return
	}
	what := Arrived
	if j := slices.Index(ro.lost, id); j >= 0 {
		what, ro.lost = Returned, slices.Delete(ro.lost, j, j+1)
	}
	gone := slices.Clone(ro.members[i].People)
	for _, p := range people {
		j := slices.IndexFunc(gone, func(q Person) bool { return q.Key == p.Key })
		if j < 0 {
			ro.pending[what] = append(ro.pending[what], p)
			continue
		}
		if was := gone[j].Nick; was != p.Nick {
			ro.announce(emit)
			emit(Renamed{p, was})
		}
		gone = slices.Delete(gone, j, j+1)
	}
	if len(gone) > 0 {
		ro.announce(emit)
		emit(Change{Left, gone})
	}
	ro.members = slices.Clone(ro.members) // callers of Peers keep the old one
	ro.members[i].People, ro.members[i].Chats = people, true
}

func (ro *roster) setLevel(id clique.MemberID, level uint64) {
	if i := ro.index(id); i >= 0 && ro.members[i].Basic != (level == 0) {
		ro.members = slices.Clone(ro.members)
		ro.members[i].Basic = level == 0
	}
}

func (ro *roster) due(now time.Time) bool {
	return !now.Before(ro.announceAt) || !slices.ContainsFunc(ro.members, func(p Peer) bool { return !p.Chats })
}

func (ro *roster) announce(emit func(Event)) {
	for what, people := range ro.pending {
		if len(people) > 0 {
			emit(Change{What(what), people})
		}
	}
	clear(ro.pending[:])
	ro.announceAt = time.Time{}
}

func contains(members []clique.Member, id clique.MemberID) bool {
	return slices.ContainsFunc(members, func(m clique.Member) bool { return m.ID == id })
}
