package wire

// A Member is one run of one participant.
type Member struct {
	Incarnation uint64 // random and not 0
	Name        string
}

func (w writer) member(m Member) writer { return w.u64(m.Incarnation).name(m.Name) }

func (r *reader) member() Member {
	m := Member{r.u64(), r.name()}
	r.require(m.Incarnation != 0)
	return m
}

// WhoisRequest asks who holds a wire id.
type WhoisRequest struct {
	ID    uint32
	Claim bool // the sender wants the id for itself
}

// Put adds the frame to a packet.
func (f WhoisRequest) Put(p *Packer) { p.end(KindWhoisRequest, p.begin().u32(f.ID).flag(f.Claim)) }

// ParseWhoisRequest decodes a WHOIS_REQUEST frame.
func ParseWhoisRequest(b []byte) (WhoisRequest, bool) {
	r := reader{b: b}
	return WhoisRequest{r.u32(), r.flag()}, r.ok()
}

// WhoisReply says who holds a wire id, or once did.
type WhoisReply struct {
	ID uint32
	Member
}

// Put adds the frame to a packet.
func (f WhoisReply) Put(p *Packer) { p.end(KindWhoisReply, p.begin().u32(f.ID).member(f.Member)) }

// ParseWhoisReply decodes a WHOIS_REPLY frame.
func ParseWhoisReply(b []byte) (WhoisReply, bool) {
	r := reader{b: b}
	return WhoisReply{r.u32(), r.member()}, r.ok()
}
