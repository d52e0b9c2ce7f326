package causal

import "github.com/clique-mesh/clique/internal/wire"

// The sequencer is the first member of the view. The total order is the order in
// which it accepts packets, so it agrees with causal order.
const sequencer = 0

// maxTurns is far above what the senders' windows let an honest sequencer announce.
const maxTurns = 1 << 17

// A turn lets some of one origin's totally ordered packets pass.
type turn struct {
	origin  int
	packets uint64
}

// A sequence is the total order, as far as it is known and not yet released.
type sequence struct {
	announced   []turn
	unannounced []turn // only at the sequencer
}

func extend(turns []turn, origin int, packets uint64) []turn {
	if last := len(turns) - 1; last >= 0 && turns[last].origin == origin {
		turns[last].packets += packets
		return turns
	}
	if packets == 0 || len(turns) == maxTurns {
		return turns
	}
	return append(turns, turn{origin, packets})
}

// accepted learns from packets like p that have just been accepted. The sequencer
// too follows only what it has announced, so that it is never ahead of a cut.
func (s *sequence) accepted(p *wire.Data, packets uint64, self int) {
	switch {
	case p.Origin == sequencer:
		for origin, n := range p.Order.All() {
			s.announced = extend(s.announced, origin, n)
		}
		if p.Total { // its own packet announces itself
			s.announced = extend(s.announced, sequencer, packets)
		}
	case p.Total && self == sequencer:
		s.unannounced = extend(s.unannounced, p.Origin, packets)
	}
}

// take uses the next turn, if it is the origin's, for up to so many packets. It returns how many may pass.
func (s *sequence) take(origin int, packets uint64) uint64 {
	if len(s.announced) == 0 || s.announced[0].origin != origin {
		return 0
	}
	packets = min(packets, s.announced[0].packets)
	if s.announced[0].packets -= packets; s.announced[0].packets == 0 {
		s.announced = s.announced[1:]
	}
	return packets
}

// announce moves as many turns to v as fit in room bytes.
func (s *sequence) announce(v wire.Vector, room int) wire.Vector {
	n := 0
	for ; n < len(s.unannounced) && len(v)+wire.MaxEntry <= room; n++ {
		v = v.Append(s.unannounced[n].origin, s.unannounced[n].packets)
	}
	s.unannounced = s.unannounced[:copy(s.unannounced, s.unannounced[n:])]
	return v
}
