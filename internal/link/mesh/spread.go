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
// A node whose map stays unlike a neighbour's sends an index, and is sent what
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
	h, alike := &n.held, from.circle == m.circle
	switch {
	case h.report == nil:
		m.atlas.reports++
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
	if !alike || m.lottery(1, m.near) {
		m.pass(now, h, 3)
	}
	m.redraw(now)
	return true, from == n && slices.Contains(h.report.hears, m.cfg.Self)
}

// onOwnReport outbids a version that we never wrote.
func (m *Mesh) onOwnReport(now time.Duration, version uint32) {
	a := &m.atlas
	if r := a.own.report; r != nil && version > r.version && version < math.MaxUint32/2 {
		a.own.report = &report{node: r.node, version: version}
		a.publishAt = min(a.publishAt, max(now, a.published+m.unit/4))
	}
}

// pass plans to send a report, unless so many copies are heard first.
func (m *Mesh) pass(now time.Duration, h *held, copies int) {
	h.pending = max(h.pending, copies)
	if m.atlas.passAt == pace.Never {
		m.atlas.passAt = now + pace.Within(m.cfg.Rand, m.spread())
	}
}

func (m *Mesh) onIndex(now time.Duration, body []byte) (ok bool) {
	if len(body) < 8 || len(body)%indexEntrySize != 0 {
		return false
	}
	low, high, entries := binary.BigEndian.Uint32(body), binary.BigEndian.Uint32(body[4:]), body[8:]
	offer := m.lottery(4, m.near)
	for _, id := range m.atlas.graph.ids {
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
		if n := m.byID[id]; lacks && (offer || n == nil || m.awake && n.circle != m.circle) {
			m.pass(now, h, 1)
		}
	}
	return true
}

// appendAtlas appends the index or the reports that are due.
func (m *Mesh) appendAtlas(now time.Duration, b []byte, room int) []byte {
	a := &m.atlas
	if now >= a.refresh.at {
		m.refresh(now, room)
	}
	if now >= a.index.at {
		if m.indexIsNeeded() {
			return m.appendIndex(b, room)
		}
		a.index.at = pace.Never
	}
	if now < a.passAt {
		return b
	}
	if a.passLimit.Every = 4 * m.spread(); !a.passLimit.Allow(now) {
		a.passAt = now + pace.Around(m.cfg.Rand, a.passLimit.Every)
		return b
	}
	a.passAt = pace.Never
	end := len(b) + room
	add := func(h *held) {
		switch {
		case h.pending == 0:
		case len(b)+frame.Overhead+h.report.size() > end:
			a.passAt = now + pace.Within(m.cfg.Rand, m.spread())
		default:
			b, h.pending = h.report.append(b), 0
		}
	}
	add(&a.own)
	for _, n := range m.nodes {
		add(&n.held)
	}
	return b
}

// indexIsNeeded reports whether our map is still unlike some neighbour's. Where
// one neighbour differs from many, only a few of the many say so.
func (m *Mesh) indexIsNeeded() bool {
	unlike := 0
	for _, n := range m.nodes {
		if n.near && n.atlas != m.atlasDigest() {
			unlike++
		}
	}
	return m.atlas.indexFrom > 0 || unlike > 0 && m.lottery(4, m.near/unlike)
}

func (m *Mesh) appendIndex(b []byte, room int) []byte {
	a := &m.atlas
	ids := a.graph.ids[min(a.indexFrom, len(a.graph.ids)):]
	low, high := uint32(0), uint32(math.MaxUint32)
	if a.indexFrom > 0 && len(ids) > 0 {
		low = ids[0]
	}
	if fit := (room-frame.Overhead)/indexEntrySize - 1; len(ids) > fit {
		ids, high = ids[:fit], ids[fit]-1
		a.indexFrom += fit
	} else {
		a.indexFrom = 0
		a.index.used()
	}
	words := []uint32{low, high}
	for _, id := range ids {
		if r := m.reportOf(id); r != nil {
			words = append(words, id, r.version)
		}
	}
	return appendIDs(frame.Begin(b, frame.Index, 4*len(words)), words)
}

// refresh plans to send the next datagram's worth of the map.
func (m *Mesh) refresh(now time.Duration, room int) {
	a := &m.atlas
	a.refresh.used()
	if !m.awake {
		return
	}
	a.refresh.arm(now, 0, m.cfg.Rand)
	if !m.lottery(4, m.near) {
		return
	}
	for range a.graph.ids {
		a.refreshed %= len(a.graph.ids)
		if h := m.held(a.graph.ids[a.refreshed]); h != nil && h.report != nil {
			if room -= frame.Overhead + h.report.size(); room < 0 {
				return
			}
			m.pass(now, h, maxNodes)
		}
		a.refreshed++
	}
}
