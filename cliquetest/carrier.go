package cliquetest

import (
	"bytes"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/clique-mesh/clique/internal/link"
)

const (
	segment       = 1
	receiveBuffer = 4096              // datagrams, as told to the member
	maxInFlight   = 4 * receiveBuffer // to one member; any more are lost
	maxBatch      = 64
)

// A carrier is one member's socket. The network's lock guards inbox and closed.
type carrier struct {
	host *host
	room string
	addr netip.AddrPort

	inbox   []flight // by time of arrival
	closed  bool
	wake    chan struct{} // there is a new first flight, or the carrier is closed
	running sync.WaitGroup
}

// A flight is a datagram on its way. All its receivers share it, and none may change it.
type flight struct {
	*link.Datagram
	arrives time.Time
}

func (c *carrier) Start(r link.Receiver) {
	r.Attach(link.Attachment{
		Segments:      []link.Segment{{ID: segment, Interface: "cliquetest", IPv6: true}},
		ReceiveBuffer: receiveBuffer,
	})
	c.running.Go(func() { c.feed(r) })
}

func (c *carrier) Write(datagrams []link.Datagram) {
	n := c.host.net
	n.mu.Lock()
	defer n.mu.Unlock()
	if c.closed {
		return
	}
	now := time.Now()
	for _, d := range datagrams {
		left, ok := n.channel.transmit(now, len(d.Data))
		if !ok {
			continue
		}
		sent := &link.Datagram{Data: bytes.Clone(d.Data), Path: d.Path}
		sent.Path.Addr = c.addr
		for _, to := range n.carriers {
			if to == c || to.host.part != c.host.part || !to.listens(d.Path, c.room) {
				continue
			}
			if delay, ok := n.transit(); ok {
				to.enqueue(flight{sent, left.Add(delay)})
			}
		}
	}
}

func (c *carrier) listens(p link.Path, room string) bool {
	if p.Segment == 0 {
		return p.Addr == c.addr
	}
	return p.Directory || room == c.room
}

func (c *carrier) enqueue(f flight) {
	if len(c.inbox) == maxInFlight {
		return
	}
	at := len(c.inbox)
	for at > 0 && c.inbox[at-1].arrives.After(f.arrives) {
		at--
	}
	c.inbox = slices.Insert(c.inbox, at, f)
	if at == 0 {
		c.signal()
	}
}

func (c *carrier) signal() {
	select {
	case c.wake <- struct{}{}:
	default:
	}
}

// feed hands datagrams over as they arrive. Each is a copy, because a receiver
// may overwrite it.
func (c *carrier) feed(r link.Receiver) {
	var batch []link.Datagram
	var copies []byte
	timer := time.NewTimer(0)
	defer timer.Stop()
	for open := true; open; {
		batch, open = c.arrived(batch[:0], timer)
		if open && len(batch) == 0 {
			select {
			case <-timer.C:
			case <-c.wake:
			}
		}
		copies = copies[:0]
		for i, d := range batch {
			start := len(copies)
			copies = append(copies, d.Data...)
			batch[i].Data = slices.Clip(copies[start:])
		}
		if len(batch) > 0 {
			r.Receive(batch)
		}
	}
}

// arrived appends what has arrived to batch. If nothing has, it sets timer for the next flight.
func (c *carrier) arrived(batch []link.Datagram, timer *time.Timer) (_ []link.Datagram, open bool) {
	c.host.net.mu.Lock()
	defer c.host.net.mu.Unlock()
	now := time.Now()
	for len(c.inbox) > 0 && len(batch) < maxBatch && !c.inbox[0].arrives.After(now) {
		batch = append(batch, *c.inbox[0].Datagram)
		c.inbox[0] = flight{}
		c.inbox = c.inbox[1:]
	}
	if len(batch) == 0 && len(c.inbox) > 0 {
		timer.Reset(c.inbox[0].arrives.Sub(now))
	}
	return batch, !c.closed
}

func (c *carrier) Close() error {
	n := c.host.net
	n.mu.Lock()
	c.closed, c.inbox = true, nil
	n.carriers = slices.DeleteFunc(n.carriers, func(other *carrier) bool { return other == c })
	n.mu.Unlock()
	c.signal()
	c.running.Wait()
	return nil
}
