package leader

import (
	"slices"
	"time"

	"github.com/clique-mesh/clique"
)

// A peer is a member of the view, which may be this one.
type peer struct {
	clique.Member
	votes    bool    // it has sent a status, under a name from our list
	last     message // the latest
	heardAt  time.Duration
	answered bool
	warned   bool // of its different list
}

// lapsesAt is when the peer's claim goes stale unless it is renewed.
func (p *peer) lapsesAt() time.Duration { return p.heardAt + p.last.span }

func (p *peer) claims(now time.Duration) bool { return p.last.term > 0 && now < p.lapsesAt() }

// A roster says who in the view votes. The view never sets the size of a
// majority; it only shows who can be asked, and whose turn it is to stand.
type roster struct {
	peers []*peer
	self  *peer
}

func (r *roster) install(v *clique.View) {
	var peers []*peer
	for _, member := range v.Members {
		p := r.find(member.ID)
		if p == nil || !slices.Contains(v.Together, member) {
			p = &peer{Member: member}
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

// counts reports whether p is a voter, and the only one here of its name.
func (r *roster) counts(p *peer) bool {
	return p.votes && !slices.ContainsFunc(r.peers, func(q *peer) bool { return q != p && q.votes && q.Name == p.Name })
}

func (r *roster) present() (n int) {
	for _, p := range r.peers {
		if r.counts(p) {
			n++
		}
	}
	return n
}

// leader returns the member with the latest term among those that claim to be elected, or nil.
func (r *roster) leader(now time.Duration) (leader *peer) {
	for _, p := range r.peers {
		if p.claims(now) && p.last.stance == elected && (leader == nil || p.last.term > leader.last.term) {
			leader = p
		}
	}
	return leader
}

// ahead counts those before us in the view who are about to stand, and reports whether one does.
func (r *roster) ahead(now time.Duration) (waiting int, standing bool) {
	for _, p := range r.peers[:slices.Index(r.peers, r.self)] {
		if p.last.stance == willing {
			waiting++
		}
		standing = standing || p.claims(now)
	}
	return waiting, standing
}

// highestTerm is the highest that any voter here has backed or claims.
func (r *roster) highestTerm() (term uint64) {
	for _, p := range r.peers {
		term = max(term, p.last.voted, p.last.term)
	}
	return term
}
