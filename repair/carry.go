package repair

import (
	"time"

	"github.com/clique-mesh/clique/internal/wire"
)

// Carry begins an origin's stream with the fragments that the last view's cache
// holds of its unfinished message. There they had the origin was, and began at first.
// Each keeps its place in the message, so all who carry one make the same packet
// of it.
func (c *Cache) Carry(now time.Duration, origin int, old *Cache, was int, first uint64) {
	from, to := &old.streams[was], &c.streams[origin]
	for seq := first; seq < min(from.horizon(), first+wire.MaxFragments); seq++ {
		if from.at(seq) == nil {
			continue
		}
		p := old.parse(from.body(seq))
		if !p.Fragment {
			break
		}
		c.expect(now, origin, seq-first)
		d := wire.Data{Origin: origin, Seq: seq - first, Fragment: true, Abridged: p.Abridged, Payload: p.Payload}
		c.head = d.AppendHead(c.head[:0])
		c.insert(now, &d, c.head)
	}
	if c.own(origin) {
		to.carried = to.whole
	}
}

// OwesCarried reports whether anybody waits for packets that one of our origins has carried over.
// A newcomer may need a great many, so they are sent in turn with new packets, not ahead of them.
func (c *Cache) OwesCarried(origin int) bool {
	s := &c.streams[origin]
	for len(s.owedCarried) > 0 && !s.owes(s.owedCarried[0]) {
		s.owedCarried = s.owedCarried[1:]
	}
	return len(s.owedCarried) > 0
}

// SendCarried sends the first of them, after OwesCarried has said that there is one.
func (c *Cache) SendCarried(now time.Duration, origin int, out *wire.Packer) {
	c.resend(now, origin, c.streams[origin].owedCarried[0], out)
}

// Retire notes that the view has ended. The cache goes on answering stragglers.
func (c *Cache) Retire() {
	c.retired = true
	for origin := range c.streams {
		s := &c.streams[origin]
		if s.owed = append(s.owed, s.owedCarried...); len(s.owed) > 0 {
			c.indebted.Add(origin)
			c.wake(s.answerAt)
		}
		s.carried, s.owedCarried = 0, nil
	}
	c.gapped = wire.Set{} // what is still missing lies beyond the cut
}
