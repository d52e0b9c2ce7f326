package clique

import (
	"time"

	"github.com/clique-mesh/clique/internal/wire"
)

// Stats is a snapshot of one member. Counters only grow. The keys of each map
// come from a small fixed set, to which later releases may add.
type Stats struct {
	Room string
	Self Member

	Members        int           // in the current view
	ViewChanges    uint64        // views installed after the first
	ViewChangeTime time.Duration // total time for which view changes held sending up

	MessagesSent, MessagesDelivered uint64

	Sent, Received             Traffic            // UDP datagrams and their payload
	FramesSent, FramesReceived map[string]Traffic // the frames inside them, by kind
	Drops                      map[string]uint64  // datagrams and frames discarded, by reason

	RepairsAsked      uint64 // requests sent
	RepairsAnswered   uint64 // packets sent again, parity included
	RepairsSuppressed uint64 // requests and answers that another member made needless

	WindowUsed, WindowSize int           // own packets not yet acknowledged, and their bound
	HeldBack               int           // packets that wait for an earlier one
	Backlog                int           // bytes that wait for Recv
	RoundTrip              time.Duration // to the slowest member
}

// Traffic counts packets and their bytes.
type Traffic struct{ Packets, Bytes uint64 }

// Stats returns a snapshot.
func (g *Group) Stats() Stats {
	g.mu.Lock()
	s := g.stack.Stats()
	g.mu.Unlock()
	t := s.Transport
	return Stats{
		Room: g.room, Self: g.self,
		Members: s.Membership.Members, ViewChanges: s.Membership.ViewChanges, ViewChangeTime: s.Membership.Frozen,
		MessagesSent: t.Sent, MessagesDelivered: t.Delivered,
		Sent: Traffic{s.Link.Sent, s.Link.SentBytes}, Received: Traffic{s.Link.Received, s.Link.ReceivedBytes},
		FramesSent: byKind(&s.FramesSent), FramesReceived: byKind(&s.FramesReceived), Drops: s.Drops,
		RepairsAsked: t.Repairs.Asked, RepairsAnswered: t.Repairs.Answered, RepairsSuppressed: t.Repairs.Suppressed,
		WindowUsed: t.WindowUsed, WindowSize: t.WindowSize, HeldBack: t.HeldBack, Backlog: t.Backlog, RoundTrip: t.RoundTrip,
	}
}

func byKind(tally *wire.Tally) map[string]Traffic {
	kinds := make(map[string]Traffic, len(tally))
	for kind, n := range tally {
		kinds[wire.Kind(kind).String()] = Traffic{n.Frames, n.Bytes}
	}
	return kinds
}
