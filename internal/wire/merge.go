package wire

// AJ0 is a leader's call for other views to join its own.
type AJ0 struct {
	Nonce  uint64
	Leader uint64 // its incarnation
	Size   int    // of its view
}

// Put adds the frame to a packet.
func (f AJ0) Put(p *Packer) { p.end(KindAJ0, p.begin().u64(f.Nonce).u64(f.Leader).count(f.Size)) }

// ParseAJ0 decodes an AJ0 frame.
func ParseAJ0(b []byte) (AJ0, bool) {
	r := reader{b: b}
	return AJ0{r.u64(), r.u64(), r.count(MaxMembers)}, r.ok()
}

// AJ1 answers a call, and so proves that its sender hears the caller.
type AJ1 struct {
	Call   uint64 // the AJ0's nonce
	Nonce  uint64
	Leader uint64 // the sender's incarnation
	Size   int    // of its view
}

// Put adds the frame to a packet.
func (f AJ1) Put(p *Packer) {
	p.end(KindAJ1, p.begin().u64(f.Call).u64(f.Nonce).u64(f.Leader).count(f.Size))
}

// ParseAJ1 decodes an AJ1 frame.
func ParseAJ1(b []byte) (AJ1, bool) {
	r := reader{b: b}
	return AJ1{r.u64(), r.u64(), r.u64(), r.count(MaxMembers)}, r.ok()
}

// AJ2 accepts an answer, and so proves that the caller hears its sender.
type AJ2 struct {
	Answer uint64 // the AJ1's nonce
}

// Put adds the frame to a packet.
func (f AJ2) Put(p *Packer) { p.end(KindAJ2, p.begin().u64(f.Answer)) }

// ParseAJ2 decodes an AJ2 frame.
func ParseAJ2(b []byte) (AJ2, bool) {
	r := reader{b: b}
	return AJ2{r.u64()}, r.ok()
}

// A Part is how one view ends: who steps out of it together, having delivered what.
type Part struct {
	View    uint64
	Epoch   uint64
	Ballot  Ballot
	Keep    Set
	Full    Set      // those of Keep that reported so
	Members []Member // one for each of Keep, in order
	Cut     []uint64 // packets of each member of the view
}

// Size is the encoded length.
func (part Part) Size() int { return len(writer(nil).part(part)) }

func (w writer) part(part Part) writer {
	w = w.u64(part.View).number(part.Epoch).number(uint64(part.Ballot)).set(part.Keep).set(part.Full)
	for _, m := range part.Members {
		w = w.member(m)
	}
	return w.numbers(part.Cut)
}

func (r *reader) part() Part {
	part := Part{View: r.u64(), Epoch: r.number(), Ballot: Ballot(r.number()), Keep: r.set(), Full: r.set()}
	for range part.Keep.Len() {
		part.Members = append(part.Members, r.member())
	}
	part.Cut = r.numbers()
	r.require(!part.Keep.Empty() && part.Keep.Minus(Everyone(len(part.Cut))).Empty())
	return part
}

// Join hands a view that has stopped to the caller of a merge.
type Join struct {
	Answer  uint64 // the AJ1's nonce
	Part    Part
	Version Version // the lowest of the part's members
}

// Put adds the frame to a packet.
func (f Join) Put(p *Packer) {
	p.end(KindJoin, p.begin().u64(f.Answer).part(f.Part).version(f.Version))
}

// ParseJoin decodes a JOIN frame.
func ParseJoin(b []byte) (Join, bool) {
	r := reader{b: b}
	return Join{r.u64(), r.part(), r.version()}, r.ok()
}

// Install describes a new view as the ends of the views that it follows. The
// view's id is the digest of the frame, so equal ids mean equal members and
// equal cuts, and anybody may pass it on.
type Install struct {
	View    uint64
	Parts   []Part
	Version Version
	body    []byte
}

// NewInstall describes the view that follows the parts.
func NewInstall(parts []Part, v Version) Install {
	w := writer(nil).count(len(parts))
	for _, part := range parts {
		w = w.part(part)
	}
	w = w.version(v)
	return Install{Digest(w), parts, v, w}
}

// Put adds the frame to a packet.
func (f Install) Put(p *Packer) { p.Put(Frame{KindInstall, f.body}) }

// ParseInstall decodes an INSTALL frame. It keeps no reference to b.
func ParseInstall(b []byte) (Install, bool) {
	r := reader{b: b}
	var parts []Part
	for n := r.count(MaxMembers); n > 0 && r.ok(); n-- {
		parts = append(parts, r.part())
	}
	return Install{Digest(b), parts, r.version(), append([]byte(nil), b...)}, r.ok() && Compatible(parts)
}

// Compatible reports whether the parts make a view: not too many members, and
// no member or view twice.
func Compatible(parts []Part) bool {
	views, members := map[uint64]bool{}, map[uint64]bool{}
	n := 0
	for _, part := range parts {
		views[part.View] = true
		for _, m := range part.Members {
			members[m.Incarnation] = true
			n++
		}
	}
	return n > 0 && n <= MaxMembers && len(members) == n && len(views) == len(parts)
}
