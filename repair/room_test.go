package repair

import (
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
	ms        = time.Millisecond
	roundTrip = 10 * ms
)

// A room is the caches of members a, b, c and so on. What one sends reaches the others at once.
type room struct {
	t         *testing.T
	now       time.Duration
	roundTrip time.Duration
	members   []*member
	air       []string // every frame since the last check
}

// A member is a Cache, and the Path that it sees.
type member struct {
	*Cache
	room      *room
	index     int
	out       *wire.Packer
	runs      []string
	delivered []string
	seen      [wire.MaxMembers]uint32

	deaf, gone, scarce bool
	window             int // repairs that it may send
}

func newRoom(t *testing.T, n int) (*room, []*member) {
	r := &room{t: t, roundTrip: roundTrip}
	for i := range n {
		m := &member{room: r, index: i, window: 1000}
		m.out = wire.NewPacker(1200, new(wire.Tally), m.transmit)
		m.out.Enter(1, i)
		m.Cache = m.newCache(n)
		r.members = append(r.members, m)
	}
	return r, r.members
}

func (m *member) newCache(members int) *Cache {
	return New(Config{
		Members: members, Self: m.index, Budget: 8, Path: m, Rand: rand.New(rand.NewPCG(1, uint64(m.index))),
		Counts: new(Counts), Marks: new(mark.Counts), Arrived: func(int) {},
		Deliver: func(r *wire.Run) {
			m.runs = append(m.runs, string(r.Payload))
			for len(r.Sizes) > 0 {
				m.delivered = append(m.delivered, string(r.Cut(1).Payload))
			}
		},
	})
}

func (m *member) RoundTrip(int) time.Duration                    { return m.room.roundTrip }
func (m *member) Seen(other int) uint32                          { return m.seen[other] }
func (m *member) Silent(_ time.Duration, other int) bool         { return m.room.members[other].gone }
func (m *member) MayRepair(time.Duration, int) bool              { return m.window > 0 }
func (m *member) Pause(time.Duration) time.Duration              { return 0 }
func (m *member) Burst() int                                     { return 4 }
func (m *member) Scarce() bool                                   { return m.scarce }
func (m *member) Repaired(time.Duration, *wire.Packer, int, int) { m.window-- }

// sends sequences a packet that the given members lose. One whose text ends in a dash is a fragment.
func (m *member) sends(text string, losers ...*member) {
	for _, l := range losers {
		l.deaf = true
	}
	d := wire.Data{Origin: m.index, Seq: m.Known(m.index), Fragment: strings.HasSuffix(text, "-"), Payload: []byte(text)}
	m.Send(m.room.now, &d, m.out)
	m.out.Flush()
	m.room.air = nil
	for _, l := range losers {
		l.deaf = false
	}
}

func (m *member) transmit(packet []byte, _ bool) {
	h, frames, _ := wire.ParseHeader(packet)
	for len(frames) > 0 {
		var f wire.Frame
		f, frames, _ = wire.NextFrame(frames)
		m.room.air = append(m.room.air, fmt.Sprintf("%c %s", 'a'+m.index, describe(f)))
		for _, to := range m.room.members {
			if to != m && !to.deaf && !to.gone {
				to.seen[m.index] = h.Serial
				to.receive(m.index, f)
			}
		}
	}
}

func (m *member) receive(from int, f wire.Frame) {
	switch now := m.room.now; f.Kind {
	case wire.KindData:
		d, _ := wire.ParseData(f.Body, wire.MaxMembers)
		m.Store(now, &d, f.Body)
	case wire.KindParity:
		parity, _ := wire.ParseParity(f.Body)
		m.Parity(now, from, parity)
	default:
		req, _ := wire.ParseRepairRequest(f.Body)
		m.Request(now, req)
	}
}

func describe(f wire.Frame) string {
	switch f.Kind {
	case wire.KindData:
		d, _ := wire.ParseData(f.Body, wire.MaxMembers)
		return fmt.Sprint("repairs ", d.Seq)
	case wire.KindParity:
		return "sends parity"
	default:
		req, _ := wire.ParseRepairRequest(f.Body)
		whom := map[bool]string{false: "asks for ", true: "asks helpers for "}[req.Helpers > 0]
		return whom + strings.Trim(fmt.Sprint(slices.Collect(req.Missing.Within(0, 100))), "[]")
	}
}

// run lets time pass, and returns the frames that were sent.
func (r *room) run(d time.Duration) (air []string) {
	for end := r.now + d; r.now < end; r.now += ms / 10 {
		for _, m := range r.members {
			if !m.gone {
				m.Tick(r.now, m.out)
				m.out.Flush()
			}
		}
	}
	air, r.air = r.air, nil
	return air
}

// within checks all that is sent while time passes.
func (r *room) within(d time.Duration, want ...string) {
	r.t.Helper()
	if got := r.run(d); !slices.Equal(got, want) {
		r.t.Fatalf("on the air: %q, want %q", got, want)
	}
}

func (m *member) hasDelivered(want string) {
	m.room.t.Helper()
	m.Deliver()
	if got := strings.Join(m.delivered, " "); got != want {
		m.room.t.Fatalf("%c has delivered %q, want %q", 'a'+m.index, got, want)
	}
}
