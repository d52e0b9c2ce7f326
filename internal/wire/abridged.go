package wire

import "bytes"

// An Omission is the payload of an abridged DATA frame. It stands for bytes from
// the middle of a direct message, which only the addressee needs.
type Omission struct {
	To   uint64 // the addressee's incarnation
	Size int
}

// Append encodes the payload.
func (o Omission) Append(b []byte) []byte { return writer(b).u64(o.To).number(uint64(o.Size)) }

// ParseOmission decodes the payload of an abridged DATA frame.
func ParseOmission(b []byte) (o Omission, ok bool) {
	r := reader{b: b}
	o.To = r.u64()
	size := r.number()
	o.Size = int(min(size, MaxMessage))
	return o, r.ok() && size <= MaxMessage
}

// FlushAbridged emits the open packet, if it ends in the DATA frame d. Members other
// than the addressee may get d abridged, and it reports whether any did.
func (p *Packer) FlushAbridged(d Data, addressee int, incarnation uint64) (abridged bool) {
	if p.EmitAbridged == nil || p.flood || !bytes.HasSuffix(p.buf, d.Payload) {
		return false
	}
	p.header.put(p.buf)
	before := p.buf[:len(p.buf)-1-numberSize(uint64(d.Size()))-d.Size()]
	var payload [8 + 4]byte
	d.Abridged, d.Payload = true, Omission{incarnation, len(d.Payload)}.Append(payload[:0])
	p.scratch = d.Append(append(p.begin(), before...).u8(uint8(KindData)).number(uint64(d.Size())))
	abridged = p.EmitAbridged(p.buf, p.scratch, addressee)
	p.header.Serial++
	p.buf = p.buf[:HeaderSize]
	return abridged
}
