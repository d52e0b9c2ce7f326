package link

import (
	"encoding/binary"
	"time"
)

// ReceiveRun takes the first datagram of a batch, and with it those that continue
// it: the same sender's next ones, on the same path, with nothing but a packet.
// What they tell of their sender and its path is learned once for them all.
// It returns the new packets, which are valid until the next call, the wire id
// that the first came under, and the rest of the batch.
func (l *Link) ReceiveRun(now time.Duration, batch []Datagram) (packets [][]byte, origin uint32, rest []Datagram) {
	first := &batch[0]
	packet, origin, ok := l.Receive(now, *first)
	if !ok {
		return nil, 0, batch[1:]
	}
	l.run = append(l.run[:0], packet)
	f, _ := parsePrefix(first.Data)
	if len(batch) == 1 || f != makeFlags(kindOwn, f.mark()) || f.mark() > markOnly || l.mesh.Relaying() {
		return l.run, origin, batch[1:]
	}
	sender := l.peers.get(parseStamp(first.Data[prefixSize:]).node)
	n := 1
	for ; n < len(batch) && continues(first, &batch[n], sender.own.top); n++ {
		if body, ok := l.unseal(now, f, sender.node, &batch[n]); ok {
			seq := sender.own.top + 1
			sender.own.admit(seq)
			sender.count(seq, false)
			l.run = append(l.run, body[wireIDSize:])
		}
	}
	l.stats.Received += uint64(n - 1)
	l.stats.ReceivedBytes += uint64((n - 1) * len(first.Data))
	l.learnPath(now, sender, &first.Path, f.mark(), (len(l.run)-1)*len(first.Data), true)
	return l.run, origin, batch[n:]
}

// continues reports whether d differs from first only in its content, and in its number, which follows top.
func continues(first, d *Datagram, top uint32) bool {
	const number = openHeaderSize - 4
	return len(d.Data) == len(first.Data) && d.Path == first.Path &&
		[number]byte(d.Data) == [number]byte(first.Data) && uint64(binary.BigEndian.Uint32(d.Data[number:])) == uint64(top)+1
}
