package wire

import "time"

// Data is a sequenced packet: one piece of its origin's stream of records.
// Any member that holds it may send it again.
type Data struct {
	Origin  int
	Seq     uint64
	Total   bool   // a totally ordered message ends in it
	Deps    Vector // how many packets of each member come first, where that changed since Seq-1
	Order   Vector // from the sequencer: whose totally ordered packets come next, and how many
	Payload []byte
}

const (
	dataTotal = 1 << iota
	dataOrder
)

// Append encodes the body of the frame.
func (d *Data) Append(b []byte) []byte {
	var flags uint8
	if d.Total {
		flags |= dataTotal
	}
	if len(d.Order) > 0 {
		flags |= dataOrder
	}
	w := writer(b).index(d.Origin).u8(flags).number(d.Seq).bytes(d.Deps)
	if flags&dataOrder != 0 {
		w = w.bytes(d.Order)
	}
	return append(w, d.Payload...)
}

// Size is the length of the frame's body.
func (d *Data) Size() int {
	size := 2 + numberSize(d.Seq) + numberSize(uint64(len(d.Deps))) + len(d.Deps) + len(d.Payload)
	if len(d.Order) > 0 {
		size += numberSize(uint64(len(d.Order))) + len(d.Order)
	}
	return size
}

// ParseData decodes a DATA frame of a view with the given number of members.
func ParseData(b []byte, members int) (d Data, ok bool) {
	r := reader{b: b}
	d.Origin = r.index()
	flags := r.u8()
	d.Total, d.Seq, d.Deps = flags&dataTotal != 0, r.number(), r.vector(members)
	if flags&dataOrder != 0 {
		d.Order = r.vector(members)
	}
	d.Payload = r.b
	return d, r.ok() && d.Origin < members
}

// Session sums up its sender's stream. It is the keep-alive, and it reveals a lost tail.
type Session struct {
	Next      uint64        // packets sequenced
	Stable    uint64        // packets that every member has acknowledged
	RoundTrip time.Duration // to the slowest member
	Congested bool          // it has met a queue since its last summary
	Accepted  Vector        // of the others' packets, where they may not know it
}

// Put adds the frame to a packet.
func (f Session) Put(p *Packer) {
	p.end(KindSession, p.begin().number(f.Next).number(f.Next-f.Stable).duration(f.RoundTrip).flag(f.Congested).bytes(f.Accepted))
}

// ParseSession decodes a SESSION frame of a view with the given number of members.
func ParseSession(b []byte, members int) (Session, bool) {
	r := reader{b: b}
	next, unstable := r.number(), r.number()
	return Session{next, next - unstable, r.duration(), r.flag(), r.vector(members)}, r.ok() && unstable <= next
}

// Ack tells one sender how a member stands with its stream.
type Ack struct {
	Origin   int
	Accepted uint64        // packets accepted in causal order
	Credit   int           // packets beyond those that the member has room for
	Flight   int           // packets that its socket can buffer for this sender
	Seen     uint32        // the latest serial heard from the sender
	Held     time.Duration // since that serial arrived
}

// Put adds the frame to a packet.
func (f Ack) Put(p *Packer) {
	p.end(KindAck, p.begin().index(f.Origin).number(f.Accepted).count(f.Credit).count(f.Flight).u32(f.Seen).duration(f.Held))
}

// ParseAck decodes an ACK frame.
func ParseAck(b []byte) (Ack, bool) {
	r := reader{b: b}
	return Ack{r.index(), r.number(), r.count(MaxWindow), r.count(MaxWindow), r.u32(), r.duration()}, r.ok()
}

// Probe asks members for an ACK at once.
type Probe struct {
	Members  Set
	Indirect bool // others pass the probe on, and the answer too
}

// Put adds the frame to a packet.
func (f Probe) Put(p *Packer) {
	p.end(KindProbe, p.begin().set(f.Members).flag(f.Indirect))
	if f.Indirect {
		p.Flood()
	}
}

// ParseProbe decodes a PROBE frame.
func ParseProbe(b []byte) (Probe, bool) {
	r := reader{b: b}
	return Probe{r.set(), r.flag()}, r.ok()
}

// RepairRequest asks for packets of one origin.
type RepairRequest struct {
	Origin  int
	Helpers int    // about how many members beside the origin should answer, if they can
	Seen    uint32 // the latest serial heard from the origin: what it sent before is not in flight
	Missing Ranges
}

// Put adds the frame to a packet.
func (f RepairRequest) Put(p *Packer) {
	p.end(KindRepairRequest, p.begin().index(f.Origin).count(f.Helpers).u32(f.Seen).bytes(f.Missing.b))
}

// ParseRepairRequest decodes a REPAIR_REQUEST frame.
func ParseRepairRequest(b []byte) (RepairRequest, bool) {
	r := reader{b: b}
	return RepairRequest{r.index(), r.count(MaxMembers), r.u32(), r.ranges()}, r.ok()
}

// ParityOverhead is how much longer the body of a PARITY frame may be than the DATA that it covers.
const ParityOverhead = 12

// Parity is one Reed-Solomon shard over a block of its sender's packets.
type Parity struct {
	Block uint64
	Index int
	Shard []byte
}

// Put adds the frame to a packet.
func (f Parity) Put(p *Packer) {
	p.end(KindParity, append(p.begin().number(f.Block).index(f.Index), f.Shard...))
}

// ParseParity decodes a PARITY frame.
func ParseParity(b []byte) (f Parity, ok bool) {
	r := reader{b: b}
	f.Block, f.Index = r.number(), r.index()
	f.Shard = r.b
	return f, r.ok()
}
