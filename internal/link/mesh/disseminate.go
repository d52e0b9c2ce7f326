package mesh

import (
	"encoding/binary"
	"math"
	"slices"
	"time"

	"github.com/clique-mesh/clique/internal/link/frame"
	"github.com/clique-mesh/clique/internal/link/pace"
)

// Reports travel hop by hop, many to a datagram, in three ways. News is pushed.
// A node whose topology stays unlike a neighbour's sends an index, and is sent what
// it lacks. And a slow refresh serves listeners whose index nobody would hear.

// An index is a range of ids, then the id and version of each report in it, ascending.
const indexEntrySize = 8

func (m *Mesh) onReport(now time.Duration, from *node, body []byte) (ok, knowsUs bool) {
	id, version, ok := peekReport(body)
	if !ok {
		return false, false
	}
	if id == m.cfg.Self {
		m.onOwnReport(now, version)
		return true, true
	}
	n := m.get(now, id)
	if n == nil {
		return true, false
	}
	h, alike := &n.held, from.neighbourhood == m.neighbourhood
	switch {
	case h.report == nil:
		m.topology.reports++
	case version < h.report.version:
		m.pass(now, h, 1)
		return true, false
	case version == h.report.version:
		if h.pending--; alike { // its copy reaches whom ours would
			h.pending = 0
		}
		h.pending = max(h.pending, 0)
		return true, false
	}
	h.report, h.useful, h.pending = parseReport(body), now, 0
	if !alike || m.lottery(1, m.degree) {
		m.pass(now, h, 3)
	}
	m.invalidate(now)
	return true, from == n && slices.Contains(h.report.hears, m.cfg.Self)
}

// onOwnReport outbids a version that we never wrote.
func (m *Mesh) onOwnReport(now time.Duration, version uint32) {
	t := &m.topology
	if r := t.own.report; r != nil && version > r.version && version < math.MaxUint32/2 {
		t.own.report = &report{node: r.node, version: version}
		t.publishAt = min(t.publishAt, max(now, t.published+m.unit/4))
	}
}

// pass plans to send a report, unless so many copies are heard first.
func (m *Mesh) pass(now time.Duration, h *held, copies int) {
	h.pending = max(h.pending, copies)
	if m.topology.passAt == pace.Never {
		m.topology.passAt = now + pace.Within(m.cfg.Rand, m.spread())
	}
}

func (m *Mesh) onIndex(now time.Duration, body []byte) (ok bool) {
	if len(body) < 8 || len(body)%indexEntrySize != 0 {
		return false
	}
	low, high, entries := binary.BigEndian.Uint32(body), binary.BigEndian.Uint32(body[4:]), body[8:]
	offer := m.lottery(4, m.degree)
	for _, id := range m.topology.graph.ids {
		h := m.held(id)
		if id < low || id > high || h == nil || h.report == nil {
			continue
		}
		for len(entries) > 0 && binary.BigEndian.Uint32(entries) < id {
			entries = entries[indexEntrySize:]
		}
		lacks := len(entries) == 0 || binary.BigEndian.Uint32(entries) != id ||
			binary.BigEndian.Uint32(entries[4:]) < h.report.version
		// A far node's report may have no other way in than through us.
		if n := m.byID[id]; lacks && (offer || n == nil || m.relaying && n.neighbourhood != m.neighbourhood) {
			m.pass(now, h, 1)
		}
	}
	return true
}

// A neighbourhood shares one channel, and spends at most a sixth of the slowest on the topology.
// Otherwise a queue would defeat all suppression, lose datagrams, and so keep the topology changing.
const (
	sharedBudget = 20_000 // bytes a second
	leastBudget  = 500    // for one node
	headerCost   = 80     // of a datagram
)

// appendTopology appends the index or the reports that are due, if our share of the channel allows.
func (m *Mesh) appendTopology(now time.Duration, b []byte, room int) []byte {
	t := &m.topology
	if now >= t.refresh.at {
		m.refresh(now, room)
	}
	if allowedAt := t.spentUntil - m.unit/14; now < allowedAt {
		t.index.at = max(t.index.at, allowedAt+pace.Within(m.cfg.Rand, m.spread()))
		t.passAt = max(t.passAt, allowedAt+pace.Within(m.cfg.Rand, m.spread()))
		return b
	}
	frames := m.appendDue(now, b, room)
	if size := len(frames) - len(b); size > 0 {
		budget := max(sharedBudget/(m.degree+1), leastBudget)
		t.spentUntil = max(t.spentUntil, now) + time.Duration(size+headerCost)*time.Second/time.Duration(budget)
	}
	return frames
}

func (m *Mesh) appendDue(now time.Duration, b []byte, room int) []byte {
	t := &m.topology
	if now >= t.index.at {
		if m.indexIsNeeded() {
			return m.appendIndex(b, room)
		}
		t.index.at = pace.Never
	}
	if now < t.passAt {
		return b
	}
	t.passAt = pace.Never
	end := len(b) + room
	add := func(h *held) {
		switch {
		case h.pending == 0:
		case len(b)+frame.Overhead+h.report.size() > end:
			t.passAt = now + pace.Within(m.cfg.Rand, m.spread())
		default:
			b, h.pending = h.report.append(b), 0
		}
	}
	add(&t.own)
	for _, n := range m.nodes {
		add(&n.held)
	}
	return b
}

// indexIsNeeded reports whether our topology is still unlike some neighbour's. Where
// one neighbour differs from many, only a few of the many say so.
func (m *Mesh) indexIsNeeded() bool {
	unlike := 0
	for _, n := range m.nodes {
		if n.neighbour && n.topology != m.topologyDigest() {
			unlike++
		}
	}
	return m.topology.indexFrom > 0 || unlike > 0 && m.lottery(4, m.degree/unlike)
}

func (m *Mesh) appendIndex(b []byte, room int) []byte {
	t := &m.topology
	ids := t.graph.ids[min(t.indexFrom, len(t.graph.ids)):]
	low, high := uint32(0), uint32(math.MaxUint32)
	if t.indexFrom > 0 && len(ids) > 0 {
		low = ids[0]
	}
	if fit := (room-frame.Overhead)/indexEntrySize - 1; len(ids) > fit {
		ids, high = ids[:fit], ids[fit]-1
		t.indexFrom += fit
	} else {
		t.indexFrom = 0
		t.index.used()
	}
	words := []uint32{low, high}
	for _, id := range ids {
		if r := m.reportOf(id); r != nil {
			words = append(words, id, r.version)
		}
	}
	return appendIDs(frame.Begin(b, frame.Index, 4*len(words)), words)
}

// refresh plans to send the next datagram's worth of the topology.
func (m *Mesh) refresh(now time.Duration, room int) {
	t := &m.topology
	t.refresh.used()
	if !m.relaying {
		return
	}
	t.refresh.arm(now, 0, m.cfg.Rand)
	if !m.lottery(4, m.degree) {
		return
	}
	for range t.graph.ids {
		t.refreshed %= len(t.graph.ids)
		if h := m.held(t.graph.ids[t.refreshed]); h != nil && h.report != nil {
			if room -= frame.Overhead + h.report.size(); room < 0 {
				return
			}
			m.pass(now, h, maxNodes)
		}
		t.refreshed++
	}
}
