package transport

import (
	"github.com/clique-mesh/clique/internal/mark"
	"github.com/clique-mesh/clique/internal/wire"
)

// The others must accept every packet of a direct message, but need none of its
// bytes. So where each member is sent its own copy, theirs is abridged.
//
// Then only the sender can repair those packets for the addressee, and it may
// crash. That is harmless while they are fragments that nothing names, for no cut
// holds those and nothing depends on them. So the sender names them, by ending the
// message or announcing a turn, only once the addressee has acknowledged them.

// worthAbridging is the least that must be left of a message, since its end will wait for a round trip.
const worthAbridging = 32 << 10

// abridge offers the link an abridged form of the packet that was just put, if it has one.
func (c *channel) abridge(s *stream, r *records, d *wire.Data) {
	if !d.Fragment || len(d.Order) > 0 || len(d.Payload) == 0 {
		return
	}
	rec, sent := r.current()
	if rec.To == 0 || sent < len(d.Payload) || !r.abridged && rec.Size-sent < worthAbridging {
		return
	}
	if to := c.view.Index(rec.To); to >= 0 && to != c.view.Self && c.out.FlushAbridged(*d, to, rec.To) {
		c.t.cfg.Marks.Hit(mark.Abridged)
		r.abridged = true
		c.cache.Diverged(s.origin)
	}
}

// awaitsAddressee reports whether a stream's next packet could name abridged ones that their addressee lacks.
func (c *channel) awaitsAddressee(s *stream, r *records, turns bool) bool {
	if !r.abridged {
		return false
	}
	rec, sent := r.current()
	names := turns || rec.Size-sent <= c.out.MaxBody() || s.Next()-s.whole >= wire.MaxFragments
	to := c.view.Index(rec.To)
	return names && to >= 0 && !c.quit.Has(to) && s.Acked(to) < s.Next()
}

// usable reports whether a packet will do for this member. An abridged one does not for its addressee.
func (c *channel) usable(d *wire.Data) bool {
	if !d.Abridged {
		return true
	}
	o, ok := wire.ParseOmission(d.Payload)
	return ok && o.To != c.t.inbox.self
}

// skip passes over the bytes that an abridged packet stands for.
func (in *inbox) skip(origin int, payload []byte) {
	p := &in.partial[origin]
	switch o, _ := wire.ParseOmission(payload); {
	case p.broken:
	case p.record != nil || o.Size >= p.missing:
		p.broken = true
		in.malformed++
	default:
		p.missing -= o.Size
	}
}
