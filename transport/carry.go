package transport

import (
	"time"

	"github.com/clique-mesh/clique/internal/mark"
)

// carry begins the streams of a new view with the fragments of the messages that
// the cut left unfinished. All who step together agree on where those begin, and
// each takes what it holds. They are then packets like any other: whoever lacks
// some, as a newcomer does, asks for them, and nobody else waits for that.
func (c *channel) carry(now time.Duration, old *channel) {
	if c.view.Continues(old.view) {
		for origin := range c.view.OriginsOf(c.view.Together).All() {
			sender := c.view.Sender(origin)
			was := old.view.Index(c.view.Members[sender].Incarnation)
			if origin != sender {
				was = old.view.Bulk(was)
			}
			c.cache.Carry(now, origin, old.cache, was, old.queue.Whole(was))
		}
	}
	for _, s := range c.streams {
		carried := c.cache.Held(s.origin)
		if s.Carry(carried); carried > 0 {
			c.t.cfg.Marks.Hit(mark.MessageCarried)
		}
		for range carried {
			s.mark()
		}
		for _, o := range s.outboxes {
			if carried == 0 && o.records.begun() {
				c.t.cfg.Marks.Hit(mark.MessageRestarted)
				o.records.rewind()
			}
			if o.records.abridged {
				c.cache.Diverged(s.origin)
			}
		}
	}
}
