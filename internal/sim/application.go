package sim

import (
	"encoding/binary"
	"strconv"
	"time"

	"github.com/clique-mesh/clique/internal/sim/check"
	"github.com/clique-mesh/clique/internal/timer"
	"github.com/clique-mesh/clique/internal/wire"
	"github.com/clique-mesh/clique/transport"
)

// A View is one that a member has read.
type View struct {
	ID                              string
	At                              time.Duration
	Members, Joined, Together, Left []*Member
	Failed                          []*Member // those of Left that are not known to have said BYE
}

// A Message is one that a member has read.
type Message struct {
	From          *Member
	N             uint64 // among its sender's, from 1; for a bulk message, from check.Bulk + 1
	Data          []byte
	Stream        uint16
	Total, Direct bool
}

// Options choose how a message is delivered.
type Options struct {
	Stream uint16 // for Post; below 1<<15
	Total  bool
	To     *Member
	Bulk   bool // but for a total one
}

// The checker needs each message's number. Send hides it in the stream tag, so
// that payloads can have any size, for as long as it fits. Otherwise it comes before the data.
const generated = 1 << 15

type outgoing struct {
	Options
	size int
	data []byte // nil if generated
}

// Send sends a self-checking payload as soon as there is room.
func (m *Member) Send(size int, opt Options) { m.want(outgoing{Options: opt, size: size}) }

// Post sends an application's data as soon as there is room. A direct message
// is dropped if its addressee is not in the view by then.
func (m *Member) Post(data []byte, opt Options) {
	m.want(outgoing{Options: opt, data: append(make([]byte, 8, 8+len(data)), data...)})
}

func (m *Member) want(o outgoing) {
	if m.stopped || m.leaving {
		return
	}
	if o.Bulk = o.Bulk && !o.Total; o.Bulk {
		m.wanted.bulk = append(m.wanted.bulk, o)
	} else {
		m.wanted.ordinary = append(m.wanted.ordinary, o)
	}
	m.schedule(m.w.now)
}

// wanted are the messages that wait for room.
type wanted struct{ ordinary, bulk []outgoing }

// Waiting is how many messages wait for room.
func (m *Member) Waiting() int { return len(m.wanted.ordinary) + len(m.wanted.bulk) }

func (m *Member) maySubmit() bool {
	return len(m.wanted.ordinary) > 0 && m.Stack.Writable() || len(m.wanted.bulk) > 0 && m.Stack.Bulk.Writable()
}

func (m *Member) submit() {
	for q := &m.wanted.ordinary; len(*q) > 0 && m.Stack.Writable(); *q = (*q)[1:] {
		m.submitTo(m.Stack.Outbox, (*q)[0])
	}
	for q := &m.wanted.bulk; len(*q) > 0 && m.Stack.Bulk.Writable(); *q = (*q)[1:] {
		m.submitTo(m.Stack.Bulk, (*q)[0])
	}
}

func (m *Member) submitTo(outbox *transport.Outbox, o outgoing) {
	rec, opt := wire.Record{Total: o.Total, Stream: o.Stream}, check.Options{Total: o.Total, Bulk: o.Bulk}
	if o.To != nil {
		if rec.To, opt.To = o.To.Stack.Self().Incarnation, o.To.Name; m.Stack.View().Index(rec.To) < 0 {
			return
		}
	}
	switch n := m.w.Check.Send(m.Name, opt); {
	case o.data != nil:
		binary.BigEndian.PutUint64(o.data, n)
	case n < generated:
		rec.Stream, o.data = generated|uint16(n), check.Payload(m.Name, n, o.size)
	default:
		rec.Stream = generated
		o.data = append(binary.BigEndian.AppendUint64(nil, n), check.Payload(m.Name, n, max(o.size-8, 0))...)
	}
	outbox.Send(rec, o.data)
}

// Outbox returns the outbox that took the member's message n, and the message's number there.
func (m *Member) Outbox(n uint64) (*transport.Outbox, uint64) {
	if n >= check.Bulk {
		return m.Stack.Bulk, n - check.Bulk
	}
	return m.Stack.Outbox, n
}

// StopReading makes the application stop calling Recv.
func (m *Member) StopReading() { m.ReadEvery(timer.Never) }

// ReadEvery makes the application take this long for each batch of messages. With 0 it is instant again.
func (m *Member) ReadEvery(pace time.Duration) {
	m.w.Logf("%s reads every %v", m.Name, pace)
	m.pace, m.readAt = pace, m.w.now
	m.schedule(m.w.now)
}

// View is the view that the member has read last.
func (m *Member) View() View {
	if len(m.Views) == 0 {
		return View{}
	}
	return m.Views[len(m.Views)-1]
}

// read reports whether the application has read anything.
func (m *Member) read() bool {
	n := 0
	for ; n < len(m.unread) && m.pace != timer.Never && !m.stopped; n++ {
		if m.w.now < m.readAt {
			m.schedule(m.readAt)
			break
		}
		m.readAt = m.w.now + m.pace
		e := m.unread[n]
		if e.View != nil {
			m.readView(e.View)
		}
		for records := e.Records; len(records) > 0 && !m.stopped; {
			rec, size := wire.ParseRecord(records)
			m.readMessage(e.From, rec, records[size:size+rec.Size])
			records = records[size+rec.Size:]
		}
	}
	if n == 0 {
		return false
	}
	if n == len(m.unread) {
		m.unread = m.unread[:0]
	} else {
		m.unread = m.unread[n:]
	}
	m.finished += uint64(n)
	m.Stack.Consumed(m.now(), m.finished)
	return true
}

func (m *Member) readView(v *wire.View) {
	view := View{ID: strconv.FormatUint(v.ID, 36), At: m.w.now}
	for i, listed := range v.Members {
		member := m.w.byID[listed.Incarnation]
		view.Members = append(view.Members, member)
		if v.Together.Has(i) {
			view.Together = append(view.Together, member)
		} else {
			view.Joined = append(view.Joined, member)
		}
	}
	for _, d := range v.Departed {
		view.Left = append(view.Left, m.w.byID[d.Incarnation])
		if !d.Left {
			view.Failed = append(view.Failed, m.w.byID[d.Incarnation])
		}
	}
	m.Views = append(m.Views, view)
	seen := check.View{ID: view.ID, Members: Names(view.Members), Joined: Names(view.Joined), Together: Names(view.Together), Left: Names(view.Left)}
	if m.w.Trace != nil {
		m.w.Logf("%s installs %s %v, joined %v, left %v", m.Name, seen.ID, seen.Members, seen.Joined, seen.Left)
	}
	m.w.Check.Install(m.Name, seen)
	if m.OnView != nil {
		m.OnView(view)
	}
}

func (m *Member) readMessage(sender int, rec wire.Record, data []byte) {
	view := &m.Views[len(m.Views)-1]
	msg := Message{From: view.Members[sender], Data: data, Total: rec.Total, Direct: rec.To != 0}
	if rec.Stream > generated {
		msg.N = uint64(rec.Stream - generated)
	} else {
		msg.N, msg.Data, msg.Stream = binary.BigEndian.Uint64(data), data[8:], rec.Stream%generated
	}
	intact := rec.Stream < generated || check.Matches(msg.From.Name, msg.N, msg.Data)
	m.Delivered++
	m.w.Check.Deliver(m.Name, check.Message{
		From: msg.From.Name, N: msg.N, View: view.ID, Total: msg.Total, Direct: msg.Direct, Corrupt: !intact,
	})
	if m.OnMessage != nil {
		m.OnMessage(msg)
	}
}
