package mesh

import (
	"encoding/binary"
	"time"

	"github.com/clique-mesh/clique/internal/link/frame"
	"github.com/clique-mesh/clique/internal/link/pace"
)

// A hello is flags, the neighbourhood's digest and, only while relaying, the topology's.
type hello struct {
	keepalive               bool
	neighbourhood, topology uint32
}

const helloKeepalive = 1 << 0

// helloState decides when we say hello.
type helloState struct {
	last     hello
	sent     time.Duration
	owed     bool          // packets have gone out since without one
	spoke    time.Duration // when all who can hear us last did
	relayed  time.Duration // when we last relayed by the topology
	answerAt time.Duration
	answers  int // still to give to a solicitation
}

// keepaliveGap is the longest that a relay is silent, so that its death shows early.
func (m *Mesh) keepaliveGap() time.Duration { return m.cfg.FailAfter / 11 }

func (m *Mesh) currentHello(now time.Duration) hello {
	return hello{keepalive: m.relaying && now-m.hello.relayed < m.cfg.FailAfter, neighbourhood: m.neighbourhood, topology: m.topologyDigest()}
}

// topologyDigest is 0 while relaying is off.
func (m *Mesh) topologyDigest() uint32 {
	if !m.relaying {
		return 0
	}
	return m.topology.digest
}

func (m *Mesh) appendHello(now time.Duration, b []byte) []byte {
	h, size, flags := m.currentHello(now), 5, byte(0)
	if h.keepalive {
		flags = helloKeepalive
	}
	if m.relaying {
		size += 4
	}
	b = binary.BigEndian.AppendUint32(append(frame.Begin(b, frame.Hello, size), flags), h.neighbourhood)
	if m.relaying {
		b = binary.BigEndian.AppendUint32(b, h.topology)
	}
	return b
}

func (m *Mesh) saidHello(now time.Duration) {
	s := &m.hello
	s.last, s.sent, s.spoke, s.owed = m.currentHello(now), now, now, false
}

// helloAt is when a hello needs a datagram of its own.
func (m *Mesh) helloAt() time.Duration {
	s := &m.hello
	at := s.answerAt
	if s.owed && m.degree > 0 {
		at = min(at, s.sent+m.cfg.FailAfter)
	}
	if s.last.keepalive {
		at = min(at, s.spoke+m.keepaliveGap())
	} else if m.relaying && s.relayed > s.sent {
		at = min(at, s.sent+m.keepaliveGap())
	}
	return at
}

// Piggyback says that a packet goes out to all who can hear. If it has room, it
// may append a hello for it to b, which takes at most 11 bytes.
func (m *Mesh) Piggyback(now time.Duration, b []byte, hasRoom bool) []byte {
	s := &m.hello
	if !hasRoom || now-s.sent < m.unit/14 && s.last == m.currentHello(now) {
		s.spoke, s.owed = now, true
		return b
	}
	m.saidHello(now)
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
	s := &m.hello
	s.answerAt = pace.Never
	if s.answers--; s.answers > 0 {
		s.answerAt = now + m.solicitGap()/2
	}
}

// listIsNeeded reports whether a neighbour's neighbourhood has stayed unlike ours.
func (m *Mesh) listIsNeeded() bool {
	needed := false
	for _, n := range m.nodes {
		needed = needed || n.differs && n.neighbourhood != m.neighbourhood
		n.differs = false
	}
	if needed = needed && !m.relaying; needed {
		m.list.used()
	}
	m.list.at = pace.Never
	return needed
}

// appendList names our neighbours. The count of fresh ones comes first: only
// for those do we vouch that they are alive.
func (m *Mesh) appendList(now time.Duration, b []byte) []byte {
	var fresh, rest []uint32
	for _, n := range m.nodes {
		switch silence := now - n.heard; {
		case silence <= m.fresh() && n.neighbour:
			fresh = append(fresh, n.id)
		case silence <= m.cfg.FailAfter/2 && n.neighbour:
			rest = append(rest, n.id)
		}
	}
	b = frame.Begin(b, frame.NeighbourList, 2+4*(len(fresh)+len(rest)))
	return appendIDs(appendIDs(binary.BigEndian.AppendUint16(b, uint16(len(fresh))), fresh), rest)
}

func (m *Mesh) appendSolicitation(b []byte, room int) []byte {
	ids := m.soliciting[:min(len(m.soliciting), (room-frame.Overhead)/4)]
	m.soliciting = m.soliciting[len(ids):]
	return appendIDs(frame.Begin(b, frame.Solicitation, 4*len(ids)), ids)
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
	if from == nil || !from.neighbour {
		return true, false
	}
	switch k {
	case frame.Hello:
		return m.onHello(now, from, body)
	case frame.NeighbourList:
		ok = len(body)%4 == 2
		return ok, ok && m.onList(now, from, int(binary.BigEndian.Uint16(body)), body[2:])
	case frame.Solicitation:
		ok = len(body)%4 == 0
		return ok, ok && m.onSolicitation(now, body)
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
	if keepalive := body[0]&helloKeepalive != 0; keepalive != from.keepalive {
		from.keepalive = keepalive
		m.sweepBy(now + m.patience(from))
	}
	from.neighbourhood = binary.BigEndian.Uint32(body[1:])
	from.differs = from.neighbourhood != m.neighbourhood
	if from.differs && !m.relaying && now >= m.settledAt {
		m.list.arm(now, m.spread(), m.cfg.Rand)
	}
	if from.topology = 0; len(body) >= 9 {
		from.topology = binary.BigEndian.Uint32(body[5:])
	}
	if from.topology != m.topologyDigest() {
		m.topology.index.arm(now, m.spread(), m.cfg.Rand)
	}
	return true, !from.differs
}

func (m *Mesh) onList(now time.Duration, from *node, fresh int, ids []byte) (knowsUs bool) {
	// It has spoken for us, unless it is the very one that is not heard. Among
	// few that is too likely.
	if from.neighbourhood == m.neighbourhood && m.list.at != pace.Never && m.degree > 4 {
		m.list.used()
	}
	for ; len(ids) > 0; ids, fresh = ids[4:], fresh-1 {
		id := binary.BigEndian.Uint32(ids)
		knowsUs = knowsUs || id == m.cfg.Self
		switch n := m.get(now, id); {
		case n == nil:
		case fresh > 0:
			m.hearOf(now, n)
		case !n.neighbour && !m.relaying && n.check.state == checkNone:
			m.startSoliciting(now, n)
		}
	}
	return knowsUs
}

func (m *Mesh) onSolicitation(now time.Duration, ids []byte) (knowsUs bool) {
	for ; len(ids) > 0; ids = ids[4:] {
		id := binary.BigEndian.Uint32(ids)
		switch n := m.byID[id]; {
		case id == m.cfg.Self:
			knowsUs = true
			if m.hello.answers == 0 {
				m.hello.answers, m.hello.answerAt = 2, now+pace.Within(m.cfg.Rand, m.solicitGap()/4)
			}
		case n == nil:
		case m.solicitationIsNear(now, n):
			m.solicited(now, n)
		case now-n.heard <= m.fresh():
			m.list.reset() // the asker will want a witness
		}
	}
	return knowsUs
}
