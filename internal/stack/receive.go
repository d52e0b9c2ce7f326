package stack

import (
	"fmt"
	"time"

	"github.com/clique-mesh/clique/internal/link"
	"github.com/clique-mesh/clique/internal/mark"
	"github.com/clique-mesh/clique/internal/wire"
)

// An arrival is a packet on its way through the layers.
type arrival struct {
	wire.Header
	origin uint32        // the sender's wire id
	waited time.Duration // in the socket
	ours   bool          // of a view that the transport serves
	fresh  bool          // its sender's latest in that view
}

// Receive takes a batch of datagrams, which it may overwrite and does not keep.
func (s *Stack) Receive(now time.Duration, batch ...link.Datagram) {
	now = s.advance(now)
	for len(batch) > 0 {
		packets, origin, rest := s.link.ReceiveRun(now, batch)
		a := arrival{origin: origin, waited: batch[len(batch)-len(rest)-1].Waited}
		for left := packets; len(left) > 0 && !s.members.Leaving(); {
			left = s.receiveRun(now, a, left)
		}
		clear(packets) // they point into the carrier's memory
		batch = rest
	}
}

// receiveRun takes the first of a sender's packets, and those that continue its
// data. They are no more of a sign of life than it is. It returns the rest.
func (s *Stack) receiveRun(now time.Duration, a arrival, packets [][]byte) (rest [][]byte) {
	if a = s.receivePacket(now, a, packets[0]); a.fresh {
		if n, body := wire.Successors(packets); n > 0 && s.Continue(now, a.Header, packets[1:1+n], body) {
			s.received.Add(wire.KindData, n, len(packets[0])-body)
			return packets[1+n:]
		}
	}
	return packets[1:]
}

func (s *Stack) receivePacket(now time.Duration, a arrival, packet []byte) arrival {
	h, frames, ok := wire.ParseHeader(packet)
	if !ok || len(packet) > s.link.MaxPacket() {
		s.drops[dropMalformed]++
		return a
	}
	a.Header = h
	s.members.Witness(now, h)
	a.ours, a.fresh = s.Arrive(now, h, a.waited)
	if a.fresh {
		s.wireIDs[h.Sender] = a.origin
	}
	s.members.Arrive(now, h, a.fresh)
	for len(frames) > 0 {
		var f wire.Frame
		if f, frames, ok = wire.NextFrame(frames); ok {
			s.received.Add(f.Kind, 1, len(f.Body))
			ok = s.dispatch(now, a, f)
		}
		if !ok {
			s.drops[dropMalformed]++
		}
	}
	return a
}

// dispatch hands a frame to its layer, and reports whether it was well formed.
func (s *Stack) dispatch(now time.Duration, a arrival, f wire.Frame) bool {
	switch f.Kind {
	case wire.KindData, wire.KindParity, wire.KindSession:
		return s.toTransport(now, a, f)
	case wire.KindAck, wire.KindProbe, wire.KindRepairRequest: // these are signs of life as well
		return s.toTransport(now, a, f) && s.members.Receive(now, a.Header, a.fresh, f)
	case wire.KindWhoisRequest, wire.KindWhoisReply:
		return s.ids.Receive(now, f)
	case wire.KindChunk:
		whole, ok := s.chunks.Add(f.Body)
		if !ok || whole.Body == nil {
			return ok
		}
		s.marks.Hit(mark.Chunked)
		return whole.Kind >= wire.KindHello && s.dispatch(now, a, whole) // data never comes in chunks
	case wire.KindHello:
		if hello, ok := wire.ParseHello(f.Body); ok {
			s.onHello(now, a, hello)
		}
		return s.members.Receive(now, a.Header, a.fresh, f)
	case wire.KindInstall:
		ok := s.members.Receive(now, a.Header, a.fresh, f)
		s.members.Tick(now) // the next datagram may already belong to the new view
		return ok
	case wire.KindBye, wire.KindFA, wire.KindPropose, wire.KindReport, wire.KindAJ0, wire.KindAJ1, wire.KindAJ2, wire.KindJoin:
		return s.members.Receive(now, a.Header, a.fresh, f)
	default:
		s.drops[dropUnknownFrame]++
		return true
	}
}

func (s *Stack) toTransport(now time.Duration, a arrival, f wire.Frame) bool {
	if !a.ours {
		s.drops[dropOtherView]++
		return true
	}
	return s.Transport.Receive(now, a.Header, a.fresh, f)
}

func (s *Stack) onHello(now time.Duration, a arrival, hello wire.Hello) {
	s.ids.Observe(now, a.origin, hello.Incarnation)
	if a.ours || s.unheard == s.members.Unheard() {
		return
	}
	if s.unheard = !s.unheard; s.unheard {
		name, ok := s.ids.Name(now, a.origin)
		if !ok {
			name = fmt.Sprintf("%08x", a.origin)
		}
		s.log.Warn("we hear a member that does not answer us; clique doctor may tell why", "name", name)
	}
}
