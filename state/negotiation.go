package state

import (
	"errors"
	"io"
	"slices"
	"sync"

	"github.com/clique-mesh/clique"
)

// sizeRatio is how much larger than another a snapshot may be for the two to be
// compared. Beyond it, they can have too little in common to be worth a copy.
const sizeRatio = 8

var errOutOfTurn = errors.New("frame is out of turn")

// A port is all that provide and fetch know of the world, so that the simulator can run them too.
type port interface {
	// send takes a frame for one member, or with "" for all.
	send(to clique.MemberID, f frame) error
	// await returns once n.holds(cond), and tries again after each update of n.
	await(n *negotiation, cond func() bool) error
}

// A negotiation finds out which bytes an exchange must carry, and keeps those that
// arrive. The ledger decides who provides and when a snapshot has ended; here the
// pump leaves what it hears for provide, and for one fetch of each offer.
type negotiation struct {
	view  *clique.View
	disk  *disk
	grain int

	mu       sync.Mutex
	changed  chan struct{} // closed and replaced by each update
	peers    []peer        // by index in the view
	own      *source       // once the replica has reached the view
	late     bool          // it has kept a provider waiting for too long
	whole    bool          // another side sends its whole snapshot
	offering bool
}

// A peer is a member of the view. Those of our own side stay zero.
type peer struct {
	present  bool   // it is a companion from another side
	compares bool   // its side has sent an intent
	want     *frame // its latest

	// If it provides:
	spool  *spool
	offer  *frame
	rounds []round
	ended  bool
	state  io.Reader // put together by fetch
}

// A round is the pieces of one level that a provider has sent.
type round struct {
	pieces runs
	end    int64 // in the spool
}

func newNegotiation(v *clique.View, d *disk, grain int) *negotiation {
	n := &negotiation{view: v, disk: d, grain: grain, changed: make(chan struct{}), peers: make([]peer, len(v.Members))}
	for i, m := range v.Members {
		if position(v.Together, m.ID) < 0 {
			n.peers[i] = peer{present: true, spool: &spool{disk: d}}
		}
	}
	return n
}

func (n *negotiation) update(change func()) {
	n.mu.Lock()
	defer n.mu.Unlock()
	change()
	close(n.changed)
	n.changed = make(chan struct{})
}

// holds evaluates a condition under the lock, and returns a channel that closes when it may have changed.
func (n *negotiation) holds(cond func() bool) (bool, <-chan struct{}) {
	n.mu.Lock()
	defer n.mu.Unlock()
	return cond(), n.changed
}

// hear takes a frame from a companion of another side. After an offer, the caller
// starts a fetch. Any error but errOutOfTurn is the end of the member.
func (n *negotiation) hear(from int, f frame) (err error) {
	n.update(func() { err = n.note(&n.peers[from], f) })
	return err
}

func (n *negotiation) note(p *peer, f frame) error {
	switch {
	case f.kind == kindChunk:
		n.whole = n.whole || p.offer == nil
		_, err := p.spool.Write(f.data)
		return err
	case f.kind == kindEnd:
		n.whole, p.ended = n.whole || p.offer == nil, true
	case f.kind == kindIntent:
		for i := range n.peers {
			n.peers[i].compares = n.peers[i].compares || slices.Contains(f.side, i)
		}
	case f.kind == kindOffer && p.offer == nil && p.spool.len() == 0:
		p.offer = &f
		return n.checkOffers()
	case f.kind == kindWant && n.offering:
		p.want = &f
	case f.kind == kindRound && p.offer != nil && f.level == p.offer.level-len(p.rounds):
		p.rounds = append(p.rounds, round{f.pieces, p.spool.len()})
	default:
		return errOutOfTurn
	}
	return nil
}

// checkOffers counts an offered snapshot in full, however little of it will arrive.
// That bounds the indexes, which are kept in memory.
func (n *negotiation) checkOffers() error {
	room := n.disk.limit
	for _, p := range n.peers {
		if p.offer != nil && (p.present || p.ended) {
			if room -= p.offer.size; room < 0 {
				return n.disk.overflow()
			}
		}
	}
	return nil
}

// depart gives a member up, and reports whether it leaves a snapshot unfinished.
func (n *negotiation) depart(member int) (unfinished bool) {
	n.update(func() {
		p := &n.peers[member]
		p.present = false
		if unfinished = !p.ended && p.spool.len() > 0; unfinished {
			p.spool.reset()
		}
	})
	return unfinished
}

// everybody reports whether cond holds for every companion of the other sides. It needs the lock.
func (n *negotiation) everybody(cond func(peer) bool) bool {
	return !slices.ContainsFunc(n.peers, func(p peer) bool { return p.present && !cond(p) })
}

// state returns the snapshot of a provider that has ended, as soon as it is put together.
func (n *negotiation) state(room port, provider clique.MemberID) (state io.Reader, err error) {
	p := &n.peers[position(n.view.Members, provider)]
	err = room.await(n, func() bool {
		if state = p.state; p.offer == nil {
			state = p.spool.reader()
		}
		return state != nil
	})
	return state, err
}

// free gives back the space of all that has arrived.
func (n *negotiation) free() {
	for i := range n.peers {
		if s := n.peers[i].spool; s != nil {
			s.reset()
		}
	}
}
