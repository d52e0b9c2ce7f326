package state

import (
	"errors"
	"io"
	"math"

	"github.com/clique-mesh/clique"
)

// chunkSize is small enough not to hold up the provider's other messages.
func chunkSize(grain int) int { return 8 * grain }

// provide sends what the other sides lack of our snapshot, and then the end. It may
// compare only if no member of our side would leave another side's offer unanswered.
func (n *negotiation) provide(room port, own *source, end frame, mayCompare bool) error {
	var t tree
	var err error
	if mayCompare {
		if t, err = n.propose(room, own, end.side); err != nil {
			return err
		}
	}
	w := newChunker(room, n.view.ID, chunkSize(n.grain))
	if t == nil {
		err = w.copy(own.stream())
	} else {
		err = n.serve(room, w, own)
	}
	if err != nil {
		return err
	}
	return w.finish(end)
}

// propose returns the tree of our snapshot if all sides will compare, and nil if it is to go whole.
//
// Every other side begins with either an intent or its whole snapshot, without
// waiting for us. The latter is what a side does that has next to no state, or
// that has a member of the first release. So neither needs a rule or a timer of its own.
func (n *negotiation) propose(room port, own *source, side []int) (tree, error) {
	tiny := int64(n.grain)
	if n.worthCopying() < 0 || own.index(func() int64 { return tiny }) != nil && own.copy.len() <= tiny {
		return nil, nil
	}
	if err := room.send("", frame{kind: kindIntent, view: n.view.ID, side: side}); err != nil {
		return nil, err
	}
	if err := room.await(n, func() bool { return n.whole || n.everybody(func(p peer) bool { return p.compares }) }); err != nil {
		return nil, err
	}
	if t := own.index(n.worthCopying); n.worthCopying() >= 0 {
		return t, nil
	}
	return nil, nil
}

// worthCopying is the size up to which to index our snapshot. It is negative if some side needs all of it.
func (n *negotiation) worthCopying() int64 {
	n.mu.Lock()
	defer n.mu.Unlock()
	if n.whole || n.everybody(func(peer) bool { return false }) {
		return -1
	}
	limit := int64(math.MaxInt64)
	for _, p := range n.peers {
		if p.offer != nil {
			limit = min(limit, sizeRatio*p.offer.size)
		}
	}
	return limit
}

// serve offers the root of the tree, and walks down it. At each level it waits for
// every member of the other sides, since even those of one side may have written
// their state in different bytes, and sends each piece that any of them lacks.
func (n *negotiation) serve(room port, w *chunker, own *source) error {
	top := len(own.tree) - 1
	n.update(func() { n.offering = true })
	offer := frame{kind: kindOffer, view: n.view.ID, level: top, size: own.copy.len(), root: entry(own.tree[top])}
	if err := room.send("", offer); err != nil {
		return err
	}
	for level := top; level >= 0; level-- {
		content, x := own.level(level)
		pieces, err := n.wanted(room, level, x.len())
		if err != nil || pieces == nil {
			return err
		}
		set, offset := make([]bool, x.len()), int64(0)
		pieces.addTo(set)
		for i, e := range x.all() {
			if set[i] {
				if err := w.copy(io.NewSectionReader(content, offset, e.size())); err != nil {
					return err
				}
			}
			offset += e.size()
		}
		if err := w.finish(frame{kind: kindRound, view: n.view.ID, level: level, pieces: pieces}); err != nil {
			return err
		}
	}
	return nil
}

func (n *negotiation) wanted(room port, level, pieces int) (runs, error) {
	set := make([]bool, pieces)
	err := room.await(n, func() bool {
		if !n.everybody(func(p peer) bool { return p.want != nil && p.want.level == level }) {
			return false
		}
		for _, p := range n.peers {
			if p.present {
				p.want.pieces.addTo(set)
			}
		}
		return true
	})
	return runsOf(set), err
}

// A chunker multicasts what it reads, in frames of one size.
type chunker struct {
	room  port
	chunk frame
}

func newChunker(room port, v clique.ViewID, size int) *chunker {
	return &chunker{room, frame{kind: kindChunk, view: v, data: make([]byte, 0, size)}}
}

func (c *chunker) copy(r io.Reader) error {
	for {
		data := c.chunk.data
		n, err := r.Read(data[len(data):cap(data)])
		if c.chunk.data = data[:len(data)+n]; len(c.chunk.data) == cap(data) {
			if err := c.flush(); err != nil {
				return err
			}
		}
		if errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			return err
		}
	}
}

func (c *chunker) flush() (err error) {
	if len(c.chunk.data) > 0 {
		err = c.room.send("", c.chunk)
		c.chunk.data = c.chunk.data[:0]
	}
	return err
}

// finish sends the last chunk, and then the frame that says what the chunks were.
func (c *chunker) finish(last frame) error {
	if err := c.flush(); err != nil {
		return err
	}
	return c.room.send("", last)
}
