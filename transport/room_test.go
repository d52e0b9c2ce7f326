package transport

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/clique-mesh/clique/internal/mark"
	"github.com/clique-mesh/clique/internal/wire"
)

const (
	ms         = time.Millisecond
	stallAfter = 10 * time.Second
)

// A room is transports on a network with a delay of one step. The test plays package membership.
type room struct {
	t       *testing.T
	now     time.Duration
	budget  int
	version wire.Version
	views   uint64
	members []*member
	air     []datagram
}

type datagram struct {
	from   *member
	packet []byte
}

type member struct {
	*Transport
	room     *room
	self     wire.Member
	view     *wire.View
	out      *wire.Packer
	frames   wire.Tally
	read     []string // since the last check
	finished uint64

	cutOff, notReading bool
}

func newRoom(t *testing.T) *room { return &room{t: t, budget: 8192, version: wire.Latest} }

// start returns a member that is in no view yet.
func (r *room) start(name string) *member {
	m := &member{room: r, self: wire.Member{Incarnation: uint64(len(r.members) + 1), Name: name}}
	m.out = wire.NewPacker(1200, &m.frames, func(packet []byte, _ bool) { r.air = append(r.air, datagram{m, slices.Clone(packet)}) })
	m.Transport = New(Config{
		Budget: r.budget, KeepAlive: time.Second, StallAfter: stallAfter,
		Rand: rand.New(rand.NewPCG(1, m.self.Incarnation)), Out: m.out, Marks: new(mark.Counts),
	})
	r.members = append(r.members, m)
	return m
}

func (r *room) trio() (a, b, c *member) {
	a, b, c = r.start("a"), r.start("b"), r.start("c")
	r.install(a, b, c)
	return a, b, c
}

// install ends the view that some of the members share, and puts all in a new one.
func (r *room) install(members ...*member) {
	r.t.Helper()
	r.views++
	next := wire.View{ID: r.views, Version: r.version}
	var old []*member
	var cut []uint64
	for i, m := range members {
		if next.Members = append(next.Members, m.self); m.view != nil {
			report, _ := m.Freeze()
			for origin, n := range cut {
				report[origin] = max(report[origin], n)
			}
			old, cut = append(old, m), report
			next.Together.Add(i)
		}
	}
	r.until(func() bool { return !slices.ContainsFunc(old, func(m *member) bool { return !m.Fetch(r.now, cut) }) })
	for i, m := range members {
		view := next
		if view.Self = i; m.view == nil {
			view.Together = wire.Only(i)
		}
		m.Install(r.now, &view, cut)
		m.view = &view
	}
}

func (r *room) step() {
	r.now += ms
	air := r.air
	r.air = nil
	for _, m := range r.members {
		if m.view == nil {
			continue
		}
		for _, d := range air {
			if d.from != m && !d.from.cutOff && !m.cutOff {
				m.receive(d.packet)
			}
		}
		m.Tick(r.now)
		m.out.Flush()
		m.readEvents()
	}
}

func (r *room) run(d time.Duration) {
	for range d / ms {
		r.step()
	}
}

func (r *room) until(cond func() bool) {
	r.t.Helper()
	for limit := r.now + time.Minute; !cond(); r.step() {
		if r.now > limit {
			r.t.Fatal("it does not happen")
		}
	}
}

func (m *member) receive(packet []byte) {
	h, frames, _ := wire.ParseHeader(packet)
	for ours, fresh := m.Arrive(m.room.now, h, 0); ours && len(frames) > 0; {
		var f wire.Frame
		if f, frames, _ = wire.NextFrame(frames); f.Kind != wire.KindHello && !m.Receive(m.room.now, h, fresh, f) {
			m.room.t.Fatalf("%s refuses a %v", m.self.Name, f.Kind)
		}
	}
}

// readEvents notes each view as a bar, and each message as the word that fills it.
func (m *member) readEvents() {
	if m.notReading {
		return
	}
	events := m.Events()
	for _, e := range events {
		if e.View != nil && m.finished > 0 {
			m.read = append(m.read, "|")
		}
		for records := e.Records; len(records) > 0; {
			rec, n := wire.ParseRecord(records)
			data := records[n : n+rec.Size]
			word, _, _ := strings.Cut(string(data[:min(len(data), 20)]), " ")
			if !bytes.Equal(data, message(word, len(data))) {
				m.room.t.Fatalf("%s reads %q damaged", m.self.Name, word)
			}
			m.read, records = append(m.read, word), records[n+rec.Size:]
		}
		m.finished++
	}
	if len(events) > 0 {
		m.Consumed(m.room.now, m.finished)
	}
}

// message is a word and then numbers, so that a piece out of place shows.
func message(word string, size int) []byte {
	data := []byte(word)
	for len(data) < size {
		data = fmt.Appendf(data, " %d", len(data))
	}
	return data[:max(size, len(word))]
}

func (m *member) says(word string, size int) uint64 {
	return m.Send(wire.Record{}, message(word, size))
}

func (m *member) saysInBulk(word string, size int) { m.Bulk.Send(wire.Record{}, message(word, size)) }

// reads lets a second pass, and checks what the members have read since the last check.
func (r *room) reads(want string, members ...*member) {
	r.t.Helper()
	r.run(time.Second)
	for _, m := range members {
		if got := strings.Join(m.read, " "); got != want {
			r.t.Fatalf("%s has read %q, want %q", m.self.Name, got, want)
		}
		m.read = nil
	}
}

// packets is how many DATA frames the member has sent.
func (m *member) packets() int { return int(m.frames[wire.KindData].Frames) }
