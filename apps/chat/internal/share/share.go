// Package share is the protocol that moves the content of files between the members of one room.
//
//  1. A member that wants a file multicasts which blocks it lacks.
//  2. Everybody who has any of them tells it so.
//  3. It asks one. All who ask choose by the same rule, and so choose the same.
//  4. That holder multicasts each block once, however many have asked, and then says that it is done.
//  5. Whoever still lacks blocks, or loses its holder, starts again.
//
// It is pure. The caller feeds it the group's events and the time, sends what
// [Exchange.Take] returns, and calls [Exchange.Next] as fast as the network allows.
package share

import (
	"slices"
	"time"

	"github.com/clique-mesh/clique"
	"github.com/clique-mesh/clique/apps/chat/internal/record"
)

// A Shelf holds this member's blocks.
type Shelf interface {
	// Held says which blocks are here. It may be nil for none.
	Held(f record.File) []bool
	// Put offers a block that came by, and reports whether it was new, genuine and kept.
	Put(f record.File, i int, data []byte) bool
	Get(f record.File, i int) ([]byte, error)
}

// A Packet is an ordinary message to send on [Stream].
type Packet struct {
	Data []byte
	To   clique.MemberID // empty for all
}

// An Exchange is one member's state. It is not safe for concurrent use.
type Exchange struct {
	self      clique.MemberID
	shelf     Shelf
	downloads []*download
	uploads   []*upload
	packets   []Packet
}

// New starts with nothing wanted.
func New(self clique.MemberID, shelf Shelf) *Exchange { return &Exchange{self: self, shelf: shelf} }

// Take returns what is to be sent since the last call.
func (x *Exchange) Take() (packets []Packet) {
	packets, x.packets = x.packets, nil
	return packets
}

func (x *Exchange) send(m *message, to clique.MemberID) {
	x.packets = append(x.packets, Packet{m.encode(), to})
}

// View takes a change of membership.
func (x *Exchange) View(now time.Time, v *clique.View) {
	gone := func(id clique.MemberID) bool {
		return !slices.ContainsFunc(v.Together, func(m clique.Member) bool { return m.ID == id })
	}
	x.dismiss(func(_ *upload, id clique.MemberID) bool { return gone(id) })
	for _, d := range x.downloads {
		if d.holder != "" && gone(d.holder) || d.holder == "" && len(v.Joined) > 0 {
			d.failed = nil
			x.seek(now, d)
		}
	}
}

// Message takes a message of [Stream]. An error says why it was dropped.
func (x *Exchange) Message(now time.Time, msg *clique.Message) error {
	from := msg.From.ID
	if from == x.self {
		return nil
	}
	m, err := decode(msg.Data)
	if err != nil {
		return err
	}
	switch m.kind {
	case kindSeek:
		x.sought(from, m)
	case kindHave:
		x.offered(now, from, m)
	case kindWant:
		x.wanted(from, m)
	case kindBlock:
		x.giveWay(from, m)
		x.received(now, m)
	case kindDone:
		x.finished(now, from, m)
	}
	return nil
}
