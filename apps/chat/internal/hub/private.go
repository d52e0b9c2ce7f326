package hub

import (
	"fmt"
	"slices"
	"time"

	"github.com/clique-mesh/clique/apps/chat/internal/record"
	"github.com/clique-mesh/clique/apps/chat/internal/room"
	"github.com/clique-mesh/clique/apps/chat/internal/text"
)

// A private line is a line like any other, which all members store and relay.
// So is the receipt that its addressee writes on reading it.

const maxReceiptSpans = 1 << 16

// opened is a private entry's content. It is kept apart from the entry, which all the users here share.
type opened struct {
	to    Name
	text  string
	quote *Quote
}

// receipts are the private lines that each key has confirmed.
type receipts struct {
	byKey map[record.Key]*record.Set
	spans int
}

func (r *receipts) add(key record.Key, ids record.Set) {
	if ids.Empty() {
		return
	}
	if r.byKey == nil || r.spans >= maxReceiptSpans {
		*r = receipts{byKey: make(map[record.Key]*record.Set)}
	}
	if r.byKey[key] == nil {
		r.byKey[key] = new(record.Set)
	}
	r.spans -= r.byKey[key].Spans()
	r.byKey[key].AddAll(ids)
	r.spans += r.byKey[key].Spans()
}

func (r *receipts) arrived(e *Entry) bool {
	ids := r.byKey[e.sealed.Addressee()]
	return ids != nil && ids.Has(e.id)
}

// partner is the other person in a private entry that is to or by the user.
func (s *seat) partner(e *Entry) record.Key {
	if e.key == s.author.Key() {
		return e.sealed.Addressee()
	}
	return e.key
}

// open returns nil if the user cannot read e.
func (s *seat) open(e *Entry) *opened {
	plain, err := s.author.Open(e.sealed)
	if err != nil {
		return nil
	}
	o := &opened{to: s.in.people.latest(e.sealed.Addressee()), text: text.Clean(plain.Text)}
	switch to := s.in.transcript.byID[plain.ReplyTo]; {
	case to == nil:
	case to.Kind != Private:
		o.quote = quote(to, to.Text)
	case s.partner(to) == s.partner(e): // else its author would seem to know words that were not for them
		if plain, err := s.author.Open(to.sealed); err == nil {
			o.quote = quote(to, text.Clean(plain.Text))
		}
	}
	return o
}

// track follows a private entry that the user is about to be shown.
func (s *seat) track(it *item) {
	arrived := s.in.receipts.arrived(it.Entry)
	switch {
	case !s.wrote(it.Entry):
		if !arrived && it.sealed.Addressee() == s.author.Key() {
			it.owed = s
			it.past, it.missed = false, it.past // however long it has waited, it is news
		}
	case arrived:
		it.Delivery = Arrived
	default:
		if it.Delivery == "" {
			it.Delivery = Waiting
		}
		s.awaited = append(s.awaited[max(0, len(s.awaited)+1-s.hub.cfg.Limits.Lines):], *it)
	}
}

// confirm writes the receipts for the private lines in the user's feed before cursor.
func (u *User) confirm(cursor uint64) {
	owed := make(map[*seat][]*record.Line)
	for u.confirmedTo = max(u.confirmedTo, u.dropped); u.confirmedTo < cursor; u.confirmedTo++ {
		it := u.feed[u.confirmedTo-u.dropped]
		if s := it.owed; s != nil && !s.in.closed && !s.in.receipts.arrived(it.Entry) {
			owed[s] = append(owed[s], it.sealed)
		}
	}
	for s, lines := range owed {
		for batch := range slices.Chunk(lines, record.MaxReceipt) {
			c, ids := s.in, record.SetOf(batch)
			receipt, data := c.room.Write(time.Now(), s.author, record.Receipt, s.nick, string(ids.Append(nil)))
			c.save(record.History{Lines: []*record.Line{receipt}})
			c.confirmed(receipt)
			c.outbox.post(room.Packet{Data: data}) // if that fails, it travels with the history
		}
	}
}

// confirmed takes a receipt.
func (c *channel) confirmed(l *record.Line) {
	c.receipts.add(l.Key, l.Confirmed())
	for _, s := range c.seats {
		s.awaited = slices.DeleteFunc(s.awaited, func(it item) bool {
			if !c.receipts.arrived(it.Entry) {
				return false
			}
			it.Delivery = Arrived
			s.push(it)
			return true
		})
	}
}

// expectsReceipt reports whether a private line of this run is on its way to somebody who is present.
func (s *seat) expectsReceipt() bool {
	return slices.ContainsFunc(s.awaited, func(it item) bool {
		return it.author == s.User && slices.ContainsFunc(s.others(), func(p record.Person) bool { return p.Key == it.sealed.Addressee() })
	})
}

// warnIfBasic tells the author that a private line is for somebody whose chat cannot show it.
func (s *seat) warnIfBasic(to record.Key) {
	basic := false
	for _, peer := range s.in.room.Peers() {
		if slices.ContainsFunc(peer.People, func(p record.Person) bool { return p.Key == to }) {
			if basic = peer.Basic; !basic {
				return
			}
		}
	}
	if basic {
		s.tell(Problem, fmt.Sprintf("The chat of %s is too old to show private messages. Yours waits until they upgrade.", s.in.people.latest(to)))
	}
}
