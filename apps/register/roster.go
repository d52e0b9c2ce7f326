package register

import (
	"slices"
	"time"

	"github.com/clique-mesh/clique"
	"github.com/clique-mesh/clique/apps/internal/pump"
)

// introductions is how long to wait for members that may have nothing to do with the register.
const introductions = 300 * time.Millisecond

// A peer is a member of the view.
type peer struct {
	clique.Member
	known    bool    // it has said whether it votes
	last     message // its latest update, if it does
	answered uint64  // our latest query that it has answered
}

func (p *peer) votesIn(list uint64) bool { return p.last.voters != nil && p.last.list == list }

// A roster says who in the view votes. The view never sets the size of a
// majority; it only shows who can be asked, and which names are in doubt.
type roster struct {
	peers []*peer
	self  *peer
	since time.Duration // the last join
}

func (r *roster) install(now time.Duration, v *clique.View) {
	var peers []*peer
	for _, member := range v.Members {
		p := r.find(member.ID)
		if p == nil || !slices.Contains(v.Together, member) {
			p, r.since = &peer{Member: member}, now
		}
		peers = append(peers, p)
	}
	r.peers = peers
	r.self = r.find(v.Self.ID)
}

func (r *roster) find(id clique.MemberID) *peer {
	if i := slices.IndexFunc(r.peers, func(p *peer) bool { return p.ID == id }); i >= 0 {
		return r.peers[i]
	}
	return nil
}

// deadline is when to stop waiting for introductions, or Never if we do not wait.
func (r *roster) deadline(now time.Duration) time.Duration {
	if end := r.since + introductions; now < end && slices.ContainsFunc(r.peers, func(p *peer) bool { return !p.known }) {
		return end
	}
	return pump.Never
}

func (r *roster) complete(now time.Duration) bool { return r.deadline(now) == pump.Never }

// contested reports whether another member has p's name and may vote under it.
func (r *roster) contested(p *peer, list uint64) bool {
	return slices.ContainsFunc(r.peers, func(q *peer) bool {
		return q != p && q.Name == p.Name && (!q.known || q.votesIn(list))
	})
}

// counts reports whether p's word is that of a voter.
func (r *roster) counts(p *peer, list uint64) bool { return p.votesIn(list) && !r.contested(p, list) }

// present lists the voters that count, each name at most once.
func (r *roster) present(list uint64) (present []*peer) {
	for _, p := range r.peers {
		if r.counts(p, list) {
			present = append(present, p)
		}
	}
	return present
}

// otherVoters includes those in conflict with us, who need to hear of it.
func (r *roster) otherVoters() []*peer {
	return slices.DeleteFunc(slices.Clone(r.peers), func(p *peer) bool { return p == r.self || p.last.voters == nil })
}

func (r *roster) hasMajority(list uint64) bool {
	present := r.present(list)
	return len(present) > 0 && len(present) >= present[0].last.voters.Majority()
}
