// Package contestant builds the programs that a benchmark compares, and gives
// the command line that runs one member of each. The peers' drivers are in the
// folder peers, where the Go tools do not see them.
package contestant

import (
	"strings"
	"time"
)

// A Kind is one contestant. Its value is its name in a report.
type Kind string

// The contestants.
const (
	Clique      Kind = "Clique"
	Sealed      Kind = "Clique (sealed)"
	Total       Kind = "Clique (total order)"
	SmallBuffer Kind = "Clique (208 KiB buffer)"
	Pipe        Kind = "Clique (pipe)" // the clique command, in place of a driver

	Raw        Kind = "raw UDP" // sendmmsg, recvmmsg, UDP_SEGMENT and UDP_GRO
	RawSegment Kind = "raw UDP (no UDP_GRO)"
	RawBatch   Kind = "raw UDP (no offload)"

	JGroups  Kind = "JGroups"
	Corosync Kind = "Corosync"
	NORM     Kind = "NORM"
)

// IsClique reports whether k is Clique in any form.
func (k Kind) IsClique() bool { return strings.HasPrefix(string(k), string(Clique)) }

// IsPeer reports whether k is somebody else's protocol.
func (k Kind) IsPeer() bool { return k == JGroups || k == Corosync || k == NORM }

// NeedsFounder reports whether one member must form the group before the others
// start. JGroups members that start together may take half a minute to merge.
func (k Kind) NeedsFounder() bool { return k == JGroups }

// WarmUp is how long a flood must run before k is at its best.
func (k Kind) WarmUp() time.Duration {
	if k == JGroups {
		return 15 * time.Second // for the JVM's compiler, and for its heap to stop growing
	}
	return 500 * time.Millisecond
}
