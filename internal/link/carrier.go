package link

import (
	"net/netip"
	"time"
)

// MaxDatagram is the largest UDP payload that Clique sends. It fits the
// smallest IPv6 link, so that any member can repair or relay any packet on any
// interface without IP fragmentation.
const MaxDatagram = 1232

// A Segment is one interface in one address family.
type Segment struct {
	ID        uint16 // above 0, and the same while the segment stays usable
	Interface string
	IPv6      bool
}

// A Path is where a datagram came from or goes to.
type Path struct {
	// Segment is where a multicast arrived or goes out. It is 0 for unicast.
	Segment uint16
	// Addr is the source on receipt. On sending it is the destination of a
	// unicast, and unused for a multicast. It is never IPv4-mapped.
	Addr netip.AddrPort
	// Directory sends a multicast to the address that all rooms share.
	Directory bool
}

// A Datagram is one UDP payload on its path.
type Datagram struct {
	Data []byte
	Path Path
	// Waited is how long it lay in the socket, or 0 if that is unknown.
	Waited time.Duration
}

// Attachment is what a carrier knows of the host's network just now.
type Attachment struct {
	Segments      []Segment
	Peers         []netip.AddrPort // the configured peers, resolved
	SharedPort    uint16           // where every member of a host hears unicast, or 0
	ReceiveBuffer int              // datagrams that can wait for this member without loss
}

// A Receiver takes what a carrier hears. Calls may come from several
// goroutines, and their arguments are valid only until they return.
type Receiver interface {
	Attach(Attachment) // once at the start, then after every change
	Receive([]Datagram)
}

// A Carrier moves datagrams. It is the impure edge of a member: everything
// above it is deterministic.
type Carrier interface {
	// Start calls r.Attach before it returns, then feeds r until Close.
	// The Receiver may call Write.
	Start(r Receiver)
	// Write sends in order on each path, and keeps no reference. A failure counts as loss.
	// Calls do not overlap.
	Write([]Datagram)
	// Close returns once no call to the Receiver is running or can begin.
	// Write does nothing afterwards.
	Close() error
}

// A Network makes carriers.
type Network interface {
	Open(room string) (Carrier, error)
}
