package clique

import "time"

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
