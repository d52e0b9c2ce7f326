package wire

import "time"

// Data is a sequenced packet: one piece of its origin's stream of records.
// Any member that holds it may send it again.
type Data struct {
	Origin   int
	Seq      uint64
	Total    bool   // a totally ordered message ends in it
	Fragment bool   // it goes on with a message that began a packet, or begins one, and does not end it
	Abridged bool   // the payload is an Omission
	Deps     Vector // how many packets of each member come first, where that changed since Seq-1
	Order    Vector // from the sequencer: whose totally ordered packets come next, and how many
	Payload  []byte
}

const (
	dataTotal = 1 << iota
	dataOrder
	dataFragment
	dataAbridged
)

// Flags is the frame's byte of that name.
func (d *Data) Flags() (flags uint8) {
	if d.Total {
		flags |= dataTotal
	}
	if len(d.Order) > 0 {
		flags |= dataOrder
	}
	if d.Fragment {
		flags |= dataFragment
	}
	if d.Abridged {
		flags |= dataAbridged
	}
	return flags
}

// AppendHead encodes the body of the frame up to the payload, which ends it.
func (d *Data) AppendHead(b []byte) []byte {
	w := writer(b).index(d.Origin).u8(d.Flags()).number(d.Seq).bytes(d.Deps)
	if len(d.Order) > 0 {
		w = w.bytes(d.Order)
	}
	return w
}

// Append encodes the body of the frame.
func (d *Data) Append(b []byte) []byte { return append(d.AppendHead(b), d.Payload...) }

// Size is the length of the frame's body.
func (d *Data) Size() int {
	size := 2 + numberSize(d.Seq) + numberSize(uint64(len(d.Deps))) + len(d.Deps) + len(d.Payload)
	if len(d.Order) > 0 {
		size += numberSize(uint64(len(d.Order))) + len(d.Order)
	}
	return size
}

// ParseData decodes a DATA frame of a view with the given number of origins.
// It takes only the shortest encoding, so that all who hold a packet hold the same bytes.
func ParseData(b []byte, origins int) (d Data, ok bool) {
	r := reader{b: b}
	d.Origin = r.index()
	flags := r.u8()
	d.Total, d.Fragment, d.Abridged = flags&dataTotal != 0, flags&dataFragment != 0, flags&dataAbridged != 0
	d.Seq, d.Deps = r.number(), r.vector(origins)
	if flags&dataOrder != 0 {
		d.Order = r.vector(origins)
	}
	d.Payload = r.b
	return d, r.ok() && d.Origin < origins && d.Size() == len(b)
}

// A Position is how far one stream has got.
type Position struct {
	Next   uint64 // packets sequenced
	Stable uint64 // packets that every member has acknowledged
}

func (w writer) position(p Position) writer { return w.number(p.Next).number(p.Next - p.Stable) }

func (r *reader) position() Position {
	next, unstable := r.number(), r.number()
	r.require(unstable <= next)
	return Position{next, next - unstable}
}

// Session sums up its sender's streams. It is the keep-alive, and it reveals a lost tail.
type Session struct {
	Ordinary  Position
	RoundTrip time.Duration // to the slowest member
	Congested bool          // it has met a queue since its last summary
	Limited   bool          // the congestion window has held its ordinary messages back since then
	Accepted  Vector        // of the others' packets, where they may not know it
	Bulk      Position
}

const (
	sessionCongested = 1 << iota
	sessionLimited
)

// Put adds the frame to a packet.
func (f Session) Put(p *Packer) {
	var flags uint8
	if f.Congested {
		flags |= sessionCongested
	}
	if f.Limited {
		flags |= sessionLimited
	}
	w := p.begin().position(f.Ordinary).duration(f.RoundTrip).u8(flags).bytes(f.Accepted)
	if f.Bulk.Next > 0 {
		w = w.position(f.Bulk)
	}
	p.end(KindSession, w)
}

// ParseSession decodes a SESSION frame of a view with the given number of origins.
func ParseSession(b []byte, origins int) (Session, bool) {
	r := reader{b: b}
	f := Session{Ordinary: r.position(), RoundTrip: r.duration()}
	flags := r.u8()
	f.Congested, f.Limited, f.Accepted = flags&sessionCongested != 0, flags&sessionLimited != 0, r.vector(origins)
	if r.more() {
		f.Bulk = r.position()
	}
	return f, r.ok()
}

// Ack tells one sender how a member stands with its stream.
type Ack struct {
	Origin   int
	Accepted uint64        // packets accepted in causal order
	Credit   int           // packets beyond those that the member has room for
	Flight   int           // packets that may be on their way from this sender
	Seen     uint32        // the latest serial heard from the sender
	Held     time.Duration // since that serial was read
	Waited   time.Duration // in the socket before that, in whole milliseconds
}

// Put adds the frame to a packet.
func (f Ack) Put(p *Packer) {
	w := p.begin().index(f.Origin).number(f.Accepted).count(f.Credit).count(f.Flight).u32(f.Seen).duration(f.Held)
	if ms := f.Waited.Milliseconds(); ms > 0 {
		w = w.number(uint64(ms))
	}
	p.end(KindAck, w)
}

// ParseAck decodes an ACK frame.
func ParseAck(b []byte) (Ack, bool) {
	r := reader{b: b}
	f := Ack{r.index(), r.number(), r.count(MaxWindow), r.count(MaxWindow), r.u32(), r.duration(), 0}
	if r.more() {
		f.Waited = time.Duration(min(r.number(), uint64(MaxDuration.Milliseconds()))) * time.Millisecond
	}
	return f, r.ok()
}

// Probe asks members for an ACK at once.
type Probe struct {
	Members  Set  // a member's bulk origin asks it for an ACK of the sender's bulk stream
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
	Bulk  bool // the block is of the sender's bulk stream
	Block uint64
	Index int
	Shard []byte
}

const parityBulk = 0x80 // in the byte of the index

// Put adds the frame to a packet.
func (f Parity) Put(p *Packer) {
	index := f.Index
	if f.Bulk {
		index |= parityBulk
	}
	p.end(KindParity, append(p.begin().number(f.Block).index(index), f.Shard...))
}

// ParseParity decodes a PARITY frame.
func ParseParity(b []byte) (f Parity, ok bool) {
	r := reader{b: b}
	f.Block, f.Index = r.number(), r.index()
	f.Bulk, f.Index, f.Shard = f.Index&parityBulk != 0, f.Index&^parityBulk, r.b
	return f, r.ok()
}
