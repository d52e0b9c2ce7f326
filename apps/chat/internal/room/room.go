// Package room is the chat protocol of one member in one room: who is present,
// which lines to show and when, and catching up after a join or a merge.
//
// It is pure. The caller feeds it the group's events and the time, and carries
// out what [Room.Take] returns.
package room

import (
	"errors"
	"time"

	"github.com/clique-mesh/clique"
	"github.com/clique-mesh/clique/apps/chat/internal/record"
)

var errForged = errors.New("chat message with a bad signature")

// A Packet is a message to send on [Stream].
type Packet struct {
	Data []byte
	To   clique.MemberID // empty for all
	Bulk bool            // others may pass it
}

// An Event is a [Lines], a [Change], a [Renamed] or a [Gap].
type Event interface{ event() }

// Lines are others' lines to show and store, in order. Each comes once.
type Lines []Said

// Said is a verified line.
type Said struct {
	Line   *record.Line
	Missed bool // said out of this member's hearing, and relayed
}

func (Lines) event()   {}
func (Change) event()  {}
func (Renamed) event() {}
func (Gap) event()     {}

// A Room is one member's state. It is not safe for concurrent use.
type Room struct {
	scope  string
	self   clique.MemberID
	badges []record.Badge // of the people at this member

	log     log
	roster  roster
	catchUp catchUp

	packets []Packet
	events  []Event
}

// New starts from a stored history, which it trusts. Signatures are bound
// to scope. The room holds at least the last keep lines.
func New(scope string, self clique.MemberID, h record.History, keep int) *Room {
	r := &Room{scope: scope, self: self, log: newLog(h, keep)}
	r.catchUp.gap = r.log.lacking(0)
	return r
}

// Take returns what is to be sent and shown, each in order, since the last call.
func (r *Room) Take() (packets []Packet, events []Event) {
	packets, events = r.packets, r.events
	r.packets, r.events = nil, nil
	return packets, events
}

// Topic returns the line that set the topic, or nil.
func (r *Room) Topic() *record.Line { return r.log.topic }

// Write signs a line and counts it as shown. The caller sends the data, so that it can follow its delivery.
func (r *Room) Write(now time.Time, a *record.Author, kind record.Kind, nick, body string) (l *record.Line, data []byte) {
	l = a.Write(now, r.log.clock, kind, nick, body)
	r.log.note(l)
	r.log.show(l)
	return l, (&message{kind: kindLine, lines: []*record.Line{l}}).encode()
}

// Introduce tells the others who chats through this member.
func (r *Room) Introduce(badges []record.Badge) {
	r.badges = badges
	if len(r.roster.members) > 0 {
		r.send(&message{kind: kindPeople, badges: badges}, "")
	}
}

// View takes a change of membership.
func (r *Room) View(now time.Time, v *clique.View) {
	newcomers := r.roster.view(now, v, r.emit)
	if len(newcomers) > 0 {
		r.Introduce(r.badges)
	}
	r.restartCatchUp(now, v, newcomers)
	r.Tick(now)
}

// Message takes a message of [Stream]. An error says why some or all of it was dropped.
func (r *Room) Message(now time.Time, msg *clique.Message) error {
	from := msg.From.ID
	if from == r.self {
		return nil
	}
	m, err := decode(msg.Data)
	if err != nil {
		return err
	}
	switch m.kind {
	case kindLine:
		err = r.hold(now, from, m.lines, false)
	case kindPeople:
		err = r.meet(from, m.badges)
	case kindOffer:
		r.offered(now, from, m)
	case kindWant:
		r.answer(from, m.wanted)
	case kindLines:
		err = r.answered(now, from, m)
	}
	r.Tick(now)
	return err
}

// Deadline is when Tick is next due, or zero.
func (r *Room) Deadline() time.Time {
	a, b := r.roster.announceAt, r.catchUp.giveUpAt
	if a.IsZero() || !b.IsZero() && b.Before(a) {
		return b
	}
	return a
}

// Tick shows whatever need wait no longer.
func (r *Room) Tick(now time.Time) {
	r.catchUp.expire(now)
	release := len(r.log.held) >= r.log.keep || len(r.log.held) > 0 && !r.catchUp.blocks()
	if release || r.roster.due(now) {
		r.roster.announce(r.emit) // people arrive before they speak
	}
	if release {
		r.emit(Lines(r.log.release()))
	}
	r.findGap()
}

// hold verifies the lines that are new, and queues them for release.
func (r *Room) hold(now time.Time, from clique.MemberID, lines []*record.Line, missed bool) (err error) {
	for _, l := range lines {
		switch {
		case r.log.seen.Has(l.ID()):
		case !l.Verify(r.scope):
			err = errForged
		default:
			r.log.note(l)
			r.log.held = append(r.log.held, Said{l, missed})
			r.catchUp.heard(now, from, missed)
		}
	}
	return err
}

func (r *Room) meet(from clique.MemberID, badges []record.Badge) error {
	people := make([]Person, len(badges))
	for i, b := range badges {
		people[i] = b.Person
		if !r.roster.has(from, people[i]) && !b.Verify(r.scope, string(from)) {
			return errForged
		}
	}
	r.roster.meet(from, people, r.emit)
	return nil
}

func (r *Room) send(m *message, to clique.MemberID) {
	r.packets = append(r.packets, Packet{m.encode(), to, m.kind == kindLines})
}

func (r *Room) emit(e Event) { r.events = append(r.events, e) }
