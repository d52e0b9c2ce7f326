package request

import "github.com/clique-mesh/clique"

// A role says whether a member answers requests.
type role byte

const (
	unknown role = iota // its greeting may be on its way
	serving
	notServing
)

type peer struct {
	clique.Member
	role   role
	joined uint64 // the number of the view
}

// A roster is the view that was read last, with what its members have said of themselves.
type roster struct {
	views uint64 // read so far
	peers []*peer
}

func (r *roster) install(v *clique.View) {
	r.views++
	peers := make([]*peer, len(v.Members))
	for i, m := range v.Members {
		if peers[i] = r.find(m.ID); peers[i] == nil {
			peers[i] = &peer{Member: m, joined: r.views}
		}
	}
	r.peers = peers
}

func (r *roster) find(id clique.MemberID) *peer {
	for _, p := range r.peers {
		if p.ID == id {
			return p
		}
	}
	return nil
}

// silent lists those who had joined by the given view, and have not greeted.
func (r *roster) silent(view uint64) (silent []*peer) {
	for _, p := range r.peers {
		if p.role == unknown && p.joined <= view {
			silent = append(silent, p)
		}
	}
	return silent
}

func (r *roster) members() []clique.Member {
	members := make([]clique.Member, len(r.peers))
	for i, p := range r.peers {
		members[i] = p.Member
	}
	return members
}
