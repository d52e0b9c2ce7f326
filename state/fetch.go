package state

import (
	"errors"
	"io"
)

var (
	errBadTree = errors.New("state: the pieces of a snapshot do not fit together")
	errGone    = errors.New("the provider has departed")
)

// fetch walks down the tree that a provider offers, asks at each level for the
// pieces that our own snapshot lacks, and leaves the provider's snapshot in its peer.
// An error is the end of the member.
func (n *negotiation) fetch(room port, from int) error {
	p := &n.peers[from]
	state, err := n.descend(room, from)
	n.update(func() {
		if p.state = state; !p.present && !p.ended {
			err = nil // the next provider starts again
		}
	})
	return err
}

func (n *negotiation) descend(room port, from int) (io.Reader, error) {
	p := &n.peers[from]
	var own *source
	var offer *frame
	if err := room.await(n, func() bool {
		own, offer = n.own, p.offer
		return own != nil || n.late || p.ended || !p.present
	}); err != nil {
		return nil, err
	}
	height := 0
	if own != nil {
		height = len(own.index(func() int64 { return sizeRatio * offer.size }))
	}

	x, last := index(offer.root[:]), round{}
	for level := offer.level; ; level-- {
		if !n.fits(x, level, offer.size) {
			return nil, errBadTree
		}
		a := assembly{index: x, arrived: p.spool, start: last.end}
		if level < height {
			content, ours := own.level(level)
			a.own, a.offsets = content, ours.offsets()
		}
		var err error
		if last, err = n.ask(room, from, level, a.lacking()); err != nil {
			return nil, err
		}
		content, err := a.read(last)
		if err != nil || level == 0 {
			return content, err
		}
		if x, err = io.ReadAll(content); err != nil {
			return nil, err
		}
	}
}

// fits checks an index against the size that was offered, before any memory is spent on its level.
func (n *negotiation) fits(x index, level int, size int64) bool {
	if level == 0 {
		return x.size() == size
	}
	return x.size()%entrySize == 0 && x.size()/entrySize <= size/int64(n.grain/2)+1
}

// ask returns what the provider has sent of a level. Once nobody lacks anything,
// it ends without a word on the levels below.
func (n *negotiation) ask(room port, from, level int, pieces runs) (sent round, err error) {
	p := &n.peers[from]
	answered := func() bool {
		switch i := p.offer.level - level; {
		case i < len(p.rounds):
			sent = p.rounds[i]
		case p.ended:
			sent = round{end: p.spool.len()}
		case p.present:
			return false
		default:
			err = errGone
		}
		return true
	}
	if done, _ := n.holds(answered); !done {
		// It fails only if one of us has gone, which ends the wait too.
		_ = room.send(n.view.Members[from].ID, frame{kind: kindWant, view: n.view.ID, level: level, pieces: pieces})
		if stopped := room.await(n, answered); stopped != nil {
			return round{}, stopped
		}
	}
	return sent, err
}

// An assembly puts one level together, from pieces of our own and pieces that have arrived.
type assembly struct {
	index   index
	own     io.ReaderAt
	offsets map[entry]int64 // in own
	arrived io.ReaderAt
	start   int64 // of this level's pieces in arrived
}

func (a assembly) lacking() runs {
	set := make([]bool, a.index.len())
	for i, e := range a.index.all() {
		_, have := a.offsets[e]
		set[i] = !have
	}
	return runsOf(set)
}

// An extent is consecutive pieces in one place.
type extent struct {
	in         io.ReaderAt
	start, end int64
}

// read copies nothing: the result is valid for as long as both places are.
func (a assembly) read(sent round) (io.Reader, error) {
	arrived, next := make([]bool, a.index.len()), a.start
	sent.pieces.addTo(arrived)
	var extents []extent
	for i, e := range a.index.all() {
		in := a.own
		offset, have := a.offsets[e]
		if arrived[i] {
			in, offset, next = a.arrived, next, next+e.size()
		} else if !have {
			return nil, errBadTree
		}
		if last := len(extents) - 1; last >= 0 && extents[last].in == in && extents[last].end == offset {
			extents[last].end += e.size()
		} else {
			extents = append(extents, extent{in, offset, offset + e.size()})
		}
	}
	if next != sent.end {
		return nil, errBadTree
	}
	readers := make([]io.Reader, len(extents))
	for i, x := range extents {
		readers[i] = io.NewSectionReader(x.in, x.start, x.end-x.start)
	}
	return io.MultiReader(readers...), nil
}
