package check

import "fmt"

// A member is all that is known of one member, as a sender and as a reader.
type member struct {
	name  string
	index int // among all senders

	// A member's bulk messages have a sender of their own, which is nothing else.
	bulk  *member
	owner *member // the member itself

	// Its log.
	reported  uint64    // sends, judged or not
	waiting   []entry   // not yet judged; the first is blocked
	waiters   []*member // whose logs wait for a send of this one
	closed    bool      // the end is reported
	ended     bool      // the end is judged
	truncated bool

	// As a sender.
	sent        uint64
	records     []record // of its latest messages; a sweep drops the older ones
	sendsDirect bool
	spans       []*span // one for each view in which it has messages
	highest     uint64  // of its messages that anybody delivered

	// As a reader.
	view       *view
	steps      int       // views installed
	progress   progress  // in view
	peers      []peer    // by member index
	news       []*member // whose messages it delivered since its last send
	companions []*member // whom it must not lose
}

func (m *member) String() string { return m.name }

// A peer is what one reader knows of one sender.
type peer struct {
	delivered uint64 // the last message
	passed    uint64 // nothing up to this may be delivered any more
	passedBy  messageID
	seat      int // the sender's place in the reader's view, from 1; 0 if absent
	since     int // the reader's step from which the two have been together
	news      bool
}

func (m *member) peer(sender *member) *peer {
	if missing := sender.index + 1 - len(m.peers); missing > 0 {
		m.peers = append(m.peers, make([]peer, missing)...)
	}
	return &m.peers[sender.index]
}

type messageID struct {
	from *member
	n    uint64
}

func (id messageID) String() string { return fmt.Sprintf("%s#%d", id.from, id.n) }

// A record is one send.
type record struct {
	after  []messageID // the sender's deliveries since its previous send, the last of each peer
	readIn *view       // the sender's view, as far as it had read
	step   int         // and the number of that view in its log
	to     *member
	total  bool
	rank   uint64 // its place among the view's total-order messages, at its first reader
}

// forgotten is the number of m's messages whose records were swept.
func (m *member) forgotten() uint64 { return m.sent - uint64(len(m.records)) }

// record returns nil for a message that was swept, or lost with the end of a log.
func (m *member) record(n uint64) *record {
	if n <= m.forgotten() || n > m.sent {
		return nil
	}
	return &m.records[n-m.forgotten()-1]
}

// causes returns what m's next message comes after, where its last did not.
func (c *Checker) causes(m *member) []messageID {
	if o := m.owner; o != m {
		after := []messageID{{o, o.sent}}
		for _, from := range c.members {
			after = append(after, messageID{from, o.peer(from).delivered})
		}
		return after
	}
	after := make([]messageID, len(m.news))
	for i, from := range m.news {
		p := m.peer(from)
		p.news = false
		after[i] = messageID{from, p.delivered}
	}
	m.news = m.news[:0]
	return after
}

func (c *Checker) send(m, to *member, total bool) {
	r := record{after: c.causes(m), readIn: m.owner.view, step: m.owner.steps, to: to, total: total}
	m.records = append(m.records, r)
	m.sent++
	m.sendsDirect = m.sendsDirect || to != nil
	c.wake(m.owner)
	if c.unswept++; c.unswept == sweepEvery {
		c.unswept = 0
		c.sweep()
	}
}

// lastOwed returns the last message of from, up to n, that is meant for m and
// that m has not passed. It returns 0 if there is none.
func (m *member) lastOwed(from *member, n uint64) uint64 {
	for passed := m.peer(from).passed; n > passed; n-- {
		switch r := from.record(n); {
		case r == nil && from.sendsDirect:
			return 0 // it may have been for somebody else
		case r == nil, r.to == nil, r.to == m && m.togetherSince(from, r.readIn):
			return n
		}
	}
	return 0
}

// togetherSince says whether m was in v and has not lost other since. Otherwise
// a direct message from that time may have been dropped.
func (m *member) togetherSince(other *member, v *view) bool {
	p, step := m.peer(other), v.stepOf(m)
	return p.seat > 0 && step > 0 && step >= p.since
}
