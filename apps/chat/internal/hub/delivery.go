package hub

import (
	"bytes"
	"slices"

	"github.com/clique-mesh/clique"
	"github.com/clique-mesh/clique/apps/chat/internal/room"
	"github.com/clique-mesh/clique/apps/chat/internal/text"
)

// A delivery follows one of our lines until it is known who got it.
//
// The receipt alone cannot tell. A line typed during a view change goes out in
// the next view, and its receipt knows nothing of those who were present at the
// typing and then dropped out. The view in which our own copy comes back does.
type delivery struct {
	seat    *seat
	entry   *Entry
	data    []byte
	present []room.Peer // at the typing
	company bool        // whether anybody else was present, here or elsewhere
	missing []clique.Member

	echoed, acknowledged, failed bool
}

// deliver shows and sends a line that the user has just written.
func (s *seat) deliver(e *Entry, data []byte) {
	c := s.in
	d := &delivery{seat: s, entry: e, data: data, present: c.room.Peers()}
	d.company = len(d.present) > 0 || len(s.others()) > 0
	e.author, e.Delivery = s.User, Sending
	c.pending = append(c.pending, d)
	c.transcript.add(e, c.hub.cfg.Limits.Lines)
	c.publish(e)
	c.outbox.postLine(data, func(missing []clique.Member, err error) {
		c.hub.mu.Lock()
		defer c.hub.mu.Unlock()
		d.missing, d.acknowledged, d.failed = append(d.missing, missing...), true, err != nil
		c.resolve(d)
	})
}

// echoed takes our own copy of a message.
func (c *channel) echoed(data []byte) {
	i := slices.IndexFunc(c.pending, func(d *delivery) bool { return bytes.Equal(d.data, data) })
	if i < 0 {
		return
	}
	d, now := c.pending[i], c.room.Peers()
	for _, p := range d.present {
		if !slices.ContainsFunc(now, func(q room.Peer) bool { return q.ID == p.ID }) {
			d.missing = append(d.missing, p.Member)
		}
	}
	d.echoed, d.company = true, d.company || len(now) > 0
	c.resolve(d)
}

func (c *channel) resolve(d *delivery) {
	if !d.failed && (!d.echoed || !d.acknowledged) {
		return
	}
	c.pending = slices.DeleteFunc(c.pending, func(o *delivery) bool { return o == d })
	e := d.entry
	switch {
	case e.Delivery == Arrived:
		return
	case !d.company:
		e.Delivery = Unheard
	case e.Kind == Private:
		e.Delivery = Waiting
	case d.failed:
		e.Delivery, e.Lacking = Partial, "everybody"
	case len(d.missing) > 0:
		e.Delivery, e.Lacking = Partial, c.lacking(d)
	default:
		e.Delivery = Delivered
	}
	if it, ok := d.seat.view(e, false); ok {
		d.seat.push(it)
	}
}

// lacking names the people behind the members that did not confirm a line.
func (c *channel) lacking(d *delivery) string {
	var names []string
	for _, m := range d.missing {
		i := slices.IndexFunc(d.present, func(p room.Peer) bool { return p.ID == m.ID })
		if i < 0 || len(d.present[i].People) == 0 {
			names = append(names, text.Nick(m.Name))
			continue
		}
		for _, p := range d.present[i].People {
			names = append(names, c.people.name(p).String())
		}
	}
	return text.List(names)
}
