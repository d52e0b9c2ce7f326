package link

import "slices"

// maxQueued bounds the datagrams between two calls of Drain.
const maxQueued = 1 << 18

// A batch is the datagrams of one Drain. Each mark has its own memory, so that
// a run of datagrams for one path lies end to end.
type batch struct {
	memory    [marks][]byte
	datagrams []Datagram
}

// An outbox fills one batch while the previous one is being written.
type outbox struct {
	filling, drained batch

	// An outlet is a small number that stands for a path within a batch.
	outlets []int32
	mixed   bool // outlets is out of order
	starts  []int32
	spare   []Datagram
}

// reserve returns room for one datagram, to be followed by commit.
func (o *outbox) reserve(m mark) []byte {
	b := o.filling.memory[m]
	if cap(b)-len(b) < MaxDatagram {
		// Queued datagrams keep the old block alive, so nothing is copied.
		b = make([]byte, 0, max(2*cap(b), 2*MaxDatagram))
		o.filling.memory[m] = b
	}
	return b[len(b):]
}

func (o *outbox) commit(m mark, data []byte) {
	b := o.filling.memory[m]
	o.filling.memory[m] = b[:len(b)+len(data)]
}

func (o *outbox) full() bool { return len(o.outlets) >= maxQueued }

func (o *outbox) add(outlet int, d Datagram) {
	if n := len(o.outlets); n > 0 && int32(outlet) < o.outlets[n-1] {
		o.mixed = true
	}
	o.outlets = append(o.outlets, int32(outlet))
	o.filling.datagrams = append(o.filling.datagrams, d)
}

func (o *outbox) drain() []Datagram {
	if len(o.outlets) == 0 {
		return nil
	}
	if o.mixed {
		o.group()
	}
	o.filling, o.drained = o.drained, o.filling
	for m := range o.filling.memory {
		o.filling.memory[m] = o.filling.memory[m][:0]
	}
	o.filling.datagrams, o.outlets, o.mixed = o.filling.datagrams[:0], o.outlets[:0], false
	return o.drained.datagrams
}

// group puts each path's datagrams together, in their order, so that the
// carrier can hand a run to the kernel in one piece. It is a counting sort.
func (o *outbox) group() {
	n := int(slices.Max(o.outlets)) + 2
	o.starts = slices.Grow(o.starts[:0], n)[:n]
	clear(o.starts)
	for _, outlet := range o.outlets {
		o.starts[outlet+1]++
	}
	for i := 1; i < n; i++ {
		o.starts[i] += o.starts[i-1]
	}
	sorted := slices.Grow(o.spare[:0], len(o.outlets))[:len(o.outlets)]
	for i, outlet := range o.outlets {
		sorted[o.starts[outlet]] = o.filling.datagrams[i]
		o.starts[outlet]++
	}
	o.filling.datagrams, o.spare = sorted, o.filling.datagrams
}
