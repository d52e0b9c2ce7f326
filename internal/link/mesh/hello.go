package mesh

import (
	"encoding/binary"
	"time"

	"github.com/clique-mesh/clique/internal/link/frame"
	"github.com/clique-mesh/clique/internal/link/pace"
)

// A hello is flags, the circle's digest and, only while awake, the map's.
type hello struct {
	beats         bool
	circle, atlas uint32
}

const helloBeats = 1 << 0

// greeter decides when we say hello.
type greeter struct {
	last     hello
	sent     time.Duration
	owed     bool          // packets have gone out since without one
	spoke    time.Duration // when all who can hear us last did
	relayed  time.Duration // when we last relayed by the map
	answerAt time.Duration
	answers  int // still to give to a call
}

// beat is the longest that a relay is silent, so that its death shows early.
func (m *Mesh) beat() time.Duration { return m.cfg.FailAfter / 11 }

func (m *Mesh) currentHello(now time.Duration) hello {
	return hello{beats: m.awake && now-m.hello.relayed < m.cfg.FailAfter, circle: m.circle, atlas: m.atlasDigest()}
}

// atlasDigest is 0 while the mesh sleeps.
func (m *Mesh) atlasDigest() uint32 {
	if !m.awake {
		return 0
	}
	return m.atlas.digest
}

func (m *Mesh) appendHello(now time.Duration, b []byte) []byte {
	h, size, flags := m.currentHello(now), 5, byte(0)
	if h.beats {
		flags = helloBeats
	}
	if m.awake {
		size += 4
	}
	b = binary.BigEndian.AppendUint32(append(frame.Begin(b, frame.Hello, size), flags), h.circle)
	if m.awake {
		b = binary.BigEndian.AppendUint32(b, h.atlas)
	}
	return b
}

func (m *Mesh) greeted(now time.Duration) {
	g := &m.hello
	g.last, g.sent, g.spoke, g.owed = m.currentHello(now), now, now, false
}

// helloAt is when a hello needs a datagram of its own.
func (m *Mesh) helloAt() time.Duration {
	g := &m.hello
	at := g.answerAt
	if g.owed && m.near > 0 {
		at = min(at, g.sent+m.cfg.FailAfter)
	}
	if g.last.beats {
		at = min(at, g.spoke+m.beat())
	} else if m.awake && g.relayed > g.sent {
		at = min(at, g.sent+m.beat())
	}
	return at
}

// Ride says that a packet goes out to all who can hear. If it has room, Ride
// may append a hello for it to b, which takes at most 11 bytes.
func (m *Mesh) Ride(now time.Duration, b []byte, hasRoom bool) []byte {
	g := &m.hello
	if !hasRoom || now-g.sent < m.unit/14 && g.last == m.currentHello(now) {
		g.spoke, g.owed = now, true
		return b
	}
	m.greeted(now)
	return m.appendHello(now, b)
}

// Relayed says that a packet was passed on because of Children, and whether
// all who can hear us were sent it.
func (m *Mesh) Relayed(now time.Duration, toAll bool) {
	m.hello.relayed = now
	if toAll {
		m.hello.spoke = now
	}
}

func (m *Mesh) answered(now time.Duration) {
	g := &m.hello
	g.answerAt = pace.Never
	if g.answers--; g.answers > 0 {
		g.answerAt = now + m.callGap()/2
	}
}

// rollIsNeeded reports whether a neighbour's circle has stayed unlike ours.
func (m *Mesh) rollIsNeeded() bool {
	needed := false
	for _, n := range m.nodes {
		needed = needed || n.differs && n.circle != m.circle
		n.differs = false
	}
	if needed = needed && !m.awake; needed {
		m.roll.used()
	}
	m.roll.at = pace.Never
	return needed
}

// appendRoll names our neighbours. The count of fresh ones comes first: only
// for those do we vouch that they are alive.
func (m *Mesh) appendRoll(now time.Duration, b []byte) []byte {
	var fresh, rest []uint32
	for _, n := range m.nodes {
		switch silence := now - n.heard; {
		case silence <= m.fresh() && n.near:
			fresh = append(fresh, n.id)
		case silence <= m.cfg.FailAfter/2 && n.near:
			rest = append(rest, n.id)
		}
	}
	b = frame.Begin(b, frame.Roll, 2+4*(len(fresh)+len(rest)))
	return appendIDs(appendIDs(binary.BigEndian.AppendUint16(b, uint16(len(fresh))), fresh), rest)
}

func (m *Mesh) appendCall(b []byte, room int) []byte {
	ids := m.calling[:min(len(m.calling), (room-frame.Overhead)/4)]
	m.calling = m.calling[len(ids):]
	return appendIDs(frame.Begin(b, frame.Call, 4*len(ids)), ids)
}

func appendIDs(b []byte, ids []uint32) []byte {
	for _, id := range ids {
		b = binary.BigEndian.AppendUint32(b, id)
	}
	return b
}

// Handle takes a frame from a node, after Heard. It reports whether the frame
// was well formed, and whether it shows that its sender has heard this start
// of ours, which no recording of an earlier one can.
func (m *Mesh) Handle(now time.Duration, r Ref, k frame.Kind, body []byte) (ok, knowsUs bool) {
	from := r.n
	if from == nil || !from.near {
		return true, false
	}
	switch k {
	case frame.Hello:
		return m.onHello(now, from, body)
	case frame.Roll:
		ok = len(body)%4 == 2
		return ok, ok && m.onRoll(now, from, int(binary.BigEndian.Uint16(body)), body[2:])
	case frame.Call:
		ok = len(body)%4 == 0
		return ok, ok && m.onCall(now, body)
	case frame.Report:
		return m.onReport(now, from, body)
	case frame.Index:
		return m.onIndex(now, body), false
	}
	return true, false
}

func (m *Mesh) onHello(now time.Duration, from *node, body []byte) (ok, knowsUs bool) {
	if len(body) < 5 {
		return false, false
	}
	if beats := body[0]&helloBeats != 0; beats != from.beats {
		from.beats = beats
		m.sweepBy(now + m.patience(from))
	}
	from.circle = binary.BigEndian.Uint32(body[1:])
	from.differs = from.circle != m.circle
	if from.differs && !m.awake {
		m.roll.arm(now, m.spread(), m.cfg.Rand)
	}
	if from.atlas = 0; len(body) >= 9 {
		from.atlas = binary.BigEndian.Uint32(body[5:])
	}
	if from.atlas != m.atlasDigest() {
		m.atlas.index.arm(now, m.spread(), m.cfg.Rand)
	}
	return true, !from.differs
}

func (m *Mesh) onRoll(now time.Duration, from *node, fresh int, ids []byte) (knowsUs bool) {
	// It has spoken for us, unless it is the very one that is not heard. Among
	// few that is too likely.
	if from.circle == m.circle && m.roll.at != pace.Never && m.near > 4 {
		m.roll.used()
	}
	for ; len(ids) > 0; ids, fresh = ids[4:], fresh-1 {
		id := binary.BigEndian.Uint32(ids)
		knowsUs = knowsUs || id == m.cfg.Self
		switch n := m.get(now, id); {
		case n == nil:
		case fresh > 0:
			m.sight(now, n)
		case !n.near && !m.awake && n.doubt.state == doubtNone:
			m.startCalling(now, n)
		}
	}
	return knowsUs
}

func (m *Mesh) onCall(now time.Duration, ids []byte) (knowsUs bool) {
	for ; len(ids) > 0; ids = ids[4:] {
		id := binary.BigEndian.Uint32(ids)
		switch n := m.byID[id]; {
		case id == m.cfg.Self:
			knowsUs = true
			if m.hello.answers == 0 {
				m.hello.answers, m.hello.answerAt = 2, now+pace.Within(m.cfg.Rand, m.callGap()/4)
			}
		case n == nil:
		case m.callIsNear(now, n):
			m.called(now, n)
		case now-n.heard <= m.fresh():
			m.roll.reset() // the caller will want a witness
		}
	}
	return knowsUs
}
