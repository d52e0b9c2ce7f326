package wire

// A Run is consecutive packets of one origin, which pass the layers above the
// cache as one. Data is the first of them, but with the payloads of all, end to end.
// The others have its flags and no Deps.
type Run struct {
	Data
	Sizes []uint16 // of each packet's payload
}

// Plain reports whether the packet may follow another in a Run.
func (d *Data) Plain() bool { return len(d.Deps) == 0 && len(d.Order) == 0 && !d.Abridged }

// End is the sequence number after the run's last.
func (r *Run) End() uint64 { return r.Seq + uint64(len(r.Sizes)) }

// Cut takes the first n packets off the run.
func (r *Run) Cut(n int) (first Run) {
	size := 0
	for _, s := range r.Sizes[:n] {
		size += int(s)
	}
	first = *r
	first.Payload, first.Sizes = r.Payload[:size], r.Sizes[:n]
	r.Seq, r.Deps, r.Payload, r.Sizes = first.End(), nil, r.Payload[size:], r.Sizes[n:]
	return first
}
