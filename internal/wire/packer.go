package wire

// frameOverhead is the most that a frame adds to its body: a kind and a length.
const frameOverhead = 3

// A Packer bundles the frames of all layers into packets for one view.
type Packer struct {
	header  Header
	buf     []byte // the open packet, header included
	scratch writer
	size    int
	flood   bool
	tally   *Tally
	emit    func(packet []byte, flood bool)

	// EmitAbridged, if set, takes the place of emit for FlushAbridged.
	EmitAbridged func(packet, abridged []byte, addressee int) bool
}

// NewPacker returns a Packer of packets up to size bytes. emit must not keep its argument.
func NewPacker(size int, tally *Tally, emit func(packet []byte, flood bool)) *Packer {
	return &Packer{buf: make([]byte, HeaderSize, size), size: size, tally: tally, emit: emit}
}

// Enter switches to a new view, and returns a Packer that goes on in the old one.
func (p *Packer) Enter(view uint64, sender int) *Packer {
	p.Flush()
	old := NewPacker(p.size, p.tally, p.emit)
	old.header, p.header = p.header, Header{View: view, Sender: sender, Serial: 1}
	return old
}

// Serial is that of the open packet, which holds the frame put last.
func (p *Packer) Serial() uint32 { return p.header.Serial }

// NextRound asks all who hear this or a later packet to acknowledge.
func (p *Packer) NextRound() { p.header.Round++ }

// Flood asks the link to pass the open packet on by every route.
func (p *Packer) Flood() { p.flood = true }

// Open reports whether a packet is about to go out, so that more frames ride free.
func (p *Packer) Open() bool { return len(p.buf) > HeaderSize }

// Room is the size of the largest body that fits in the open packet.
func (p *Packer) Room() int { return p.size - len(p.buf) - frameOverhead }

// MaxBody is the size of the largest body that fits in a packet.
func (p *Packer) MaxBody() int { return p.size - HeaderSize - frameOverhead }

// Put adds a frame. It starts a new packet if need be, and cuts a body above MaxBody into chunks.
func (p *Packer) Put(f Frame) {
	if len(f.Body) > p.MaxBody() {
		p.putChunks(f)
		return
	}
	p.buf = append(p.open(f.Kind, len(f.Body)), f.Body...)
}

// PutData adds a DATA frame from its two parts, which together are at most MaxBody.
func (p *Packer) PutData(head, payload []byte) {
	p.buf = append(append(p.open(KindData, len(head)+len(payload)), head...), payload...)
}

// open returns the packet with the start of a frame, whose body must follow.
func (p *Packer) open(kind Kind, size int) []byte {
	if size > p.Room() {
		p.Flush()
	}
	p.tally.Add(kind, 1, size)
	return writer(p.buf).u8(uint8(kind)).count(size)
}

// Flush emits the open packet, if there is one.
func (p *Packer) Flush() {
	if p.Open() {
		p.header.put(p.buf)
		p.emit(p.buf, p.flood)
		p.header.Serial++
	}
	p.buf, p.flood = p.buf[:HeaderSize], false
}

// begin and end bracket a body that is built in the Packer's own memory.

func (p *Packer) begin() writer { return p.scratch[:0] }

func (p *Packer) end(kind Kind, body writer) {
	p.scratch = body
	p.Put(Frame{kind, body})
}
