package transport

import (
	"time"

	"github.com/clique-mesh/clique/internal/timer"
	"github.com/clique-mesh/clique/internal/wire"
)

// eventCost is roughly the memory that an event takes beside its messages.
const eventCost = 48

// A backlog counts, by sender, what has been delivered and not yet read. What is
// left of a sender's share is its credit, so one in bulk cannot silence the rest.
type backlog struct {
	packet, budget int // bytes

	accounts []*account // by member of the view
	entries  []entry    // one for each event, oldest first
	first    int        // entries before this index are consumed
	finished uint64     // events consumed in all
	total    int

	since       time.Duration // when reading last stood still with a sender held up, or Never
	holdsOthers bool
	excluded    bool
}

// An account outlives a view, so that a change of view is no way round the credit.
type account struct {
	incarnation uint64
	member      int // -1 once it has departed
	bytes       int
}

type entry struct {
	account *account
	bytes   int
}

func (b *backlog) enter(view *wire.View) {
	known := make(map[uint64]*account, len(b.accounts))
	for _, a := range b.accounts {
		known[a.incarnation], a.member = a, -1
	}
	b.accounts = make([]*account, len(view.Members))
	for i, m := range view.Members {
		a := known[m.Incarnation]
		if a == nil {
			a = &account{incarnation: m.Incarnation}
		}
		b.accounts[i], a.member = a, i
	}
}

func (b *backlog) add(member, bytes int) {
	if b.first > len(b.entries)/2 {
		b.entries, b.first = b.entries[:copy(b.entries, b.entries[b.first:])], 0
	}
	b.entries = append(b.entries, entry{account: b.accounts[member]})
	b.extend(bytes + eventCost)
}

// extend adds to the last event.
func (b *backlog) extend(bytes int) {
	e := &b.entries[len(b.entries)-1]
	e.bytes += bytes
	e.account.bytes += bytes
	b.total += bytes
}

// consumed returns the members whose credit has grown.
func (b *backlog) consumed(now time.Duration, events uint64) (credited wire.Set) {
	if b.total >= b.limit() {
		credited = wire.Everyone(len(b.accounts))
	}
	for ; b.finished < events && b.first < len(b.entries); b.finished++ {
		e := b.entries[b.first]
		b.first++
		e.account.bytes -= e.bytes
		b.total -= e.bytes
		if e.account.member >= 0 {
			credited.Add(e.account.member)
		}
	}
	if b.since != timer.Never {
		b.since = now
	}
	return credited
}

// limit bounds the total, for senders come and go.
func (b *backlog) limit() int { return 2 * b.budget }

// ceiling is for senders that need no credit, since they are leaving, or heed
// none. It allows for large messages that end at the same moment.
func (b *backlog) ceiling() int { return b.limit() + min(max(len(b.accounts), 8), 32)*wire.MaxMessage }

func (b *backlog) full() bool { return b.total > b.budget/2 }

// room is how many more packets a member may send, out of a window.
func (b *backlog) room(member, window int) int {
	if b.total >= b.limit() {
		return 0
	}
	return window - b.accounts[member].bytes/b.packet
}

// watch keeps since up to date.
func (b *backlog) watch(now time.Duration, window, self int) {
	var held wire.Set
	if b.total >= min(window*b.packet, b.limit()) {
		for i := range b.accounts {
			if b.room(i, window) <= 0 {
				held.Add(i)
			}
		}
	}
	b.holdsOthers = b.total >= b.limit() || !held.Minus(wire.Only(self)).Empty()
	if held.Empty() {
		b.since = timer.Never
	} else {
		b.since = min(b.since, now)
	}
}
