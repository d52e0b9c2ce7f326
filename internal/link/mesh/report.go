package mesh

import (
	"encoding/binary"
	"slices"

	"github.com/clique-mesh/clique/internal/link/frame"
)

// A report says whom one node hears. It is never changed, only replaced by a
// higher version.
type report struct {
	node, version uint32
	needsRelay    bool     // its node wants relaying to be on
	hears         []uint32 // the good links first
	good          int
}

const (
	reportHeaderSize = 4 + 4 + 1 + 2
	reportNeedsRelay = 1 << 0
)

func (r *report) size() int { return reportHeaderSize + 4*len(r.hears) }

func (r *report) saysTheSame(o *report) bool {
	return o != nil && r.needsRelay == o.needsRelay && r.good == o.good && slices.Equal(r.hears, o.hears)
}

func (r *report) append(b []byte) []byte {
	var flags byte
	if r.needsRelay {
		flags = reportNeedsRelay
	}
	b = binary.BigEndian.AppendUint32(frame.Begin(b, frame.Report, r.size()), r.node)
	b = append(binary.BigEndian.AppendUint32(b, r.version), flags)
	return appendIDs(binary.BigEndian.AppendUint16(b, uint16(r.good)), r.hears)
}

// peekReport checks a report, and reads as much as tells whether it is news.
func peekReport(b []byte) (node, version uint32, ok bool) {
	if len(b) < reportHeaderSize {
		return 0, 0, false
	}
	ids, good := len(b)-reportHeaderSize, int(binary.BigEndian.Uint16(b[9:]))
	return binary.BigEndian.Uint32(b), binary.BigEndian.Uint32(b[4:]), ids%4 == 0 && ids/4 <= maxNeighbours && good <= ids/4
}

// parseReport reads what peekReport has accepted.
func parseReport(b []byte) *report {
	r := &report{
		node: binary.BigEndian.Uint32(b), version: binary.BigEndian.Uint32(b[4:]),
		needsRelay: b[8]&reportNeedsRelay != 0, good: int(binary.BigEndian.Uint16(b[9:])),
		hears: make([]uint32, (len(b)-reportHeaderSize)/4),
	}
	for i := range r.hears {
		r.hears[i] = binary.BigEndian.Uint32(b[reportHeaderSize+4*i:])
	}
	return r
}

// describe returns our present neighbourhood as a report without a version.
func (m *Mesh) describe() *report {
	r := &report{node: m.cfg.Self, needsRelay: m.needsRelay()}
	var weak []uint32
	for _, n := range m.nodes {
		if n.neighbour && n.weak {
			weak = append(weak, n.id)
		} else if n.neighbour {
			r.hears = append(r.hears, n.id)
		}
	}
	r.good, r.hears = len(r.hears), append(r.hears, weak...)
	return r
}
