package stack

import (
	"github.com/clique-mesh/clique/internal/link"
	"github.com/clique-mesh/clique/internal/mark"
	"github.com/clique-mesh/clique/internal/wire"
	"github.com/clique-mesh/clique/membership"
	"github.com/clique-mesh/clique/transport"
)

const (
	dropMalformed = iota
	dropOtherView
	dropUnknownFrame
	dropReasons
)

// Stats is a snapshot of every layer.
type Stats struct {
	Link                       link.Stats
	Transport                  transport.Stats
	Membership                 membership.Stats
	FramesSent, FramesReceived wire.Tally
	Drops                      map[string]uint64 // the link's included
	WireID                     uint32
}

// Stats returns a snapshot.
func (s *Stack) Stats() Stats {
	st := Stats{
		Link: s.link.Stats(), Transport: s.Transport.Stats(), Membership: s.members.Stats(),
		FramesSent: s.sent, FramesReceived: s.received, WireID: s.wireID,
	}
	st.Drops = map[string]uint64{
		"malformed":        s.drops[dropMalformed] + st.Transport.Malformed,
		"other_view":       s.drops[dropOtherView],
		"unknown_frame":    s.drops[dropUnknownFrame],
		"duplicate_packet": st.Transport.Repairs.Duplicates,
		"cache_full":       st.Transport.Repairs.Refused,
	}
	for reason, n := range st.Link.Drops {
		st.Drops[reason] += n
	}
	return st
}

// FramesSent counts the frames that have been sent.
func (s *Stack) FramesSent() *wire.Tally { return &s.sent }

// Marks counts the rare branches that have run.
func (s *Stack) Marks() *mark.Counts {
	s.marks[mark.UnicastCopies] = s.link.Stats().Copies
	return &s.marks
}
