package link

import (
	"cmp"
	"net/netip"
	"slices"
	"time"

	"github.com/clique-mesh/clique/internal/link/mesh"
	"github.com/clique-mesh/clique/internal/link/pace"
)

// The table of senders has two parts, so that recorded or forged datagrams
// cannot push out a neighbour. Members further off stay unproven.
const (
	maxUnproven = 1024
	maxProven   = 1024
)

// A peer is another link that this one has heard, directly or through a relay.
// It outlives its member, because its windows are what refuses a replay.
type peer struct {
	node     uint32
	wireID   uint32
	proven   bool // it has shown that it knows this start of ours
	observer bool // it is an observer, or we are

	active  time.Duration // its last new datagram or relayed packet
	heard   time.Duration // its last new datagram
	direct  uint32        // the newest of its own datagrams that came unrelayed
	loss    float32       // the share of those that went missing lately
	samples uint8         // how many that rests on, up to lossSpan

	addr               netip.AddrPort
	segment            uint16        // where its multicast last arrived
	multicast, unicast time.Duration // when it last came each way
	family             familyEvidence
	echo               echo

	ref   mesh.Ref
	route route

	own window
	hop *window // nil until it sends one
}

const (
	lossSpan = 64 // datagrams that the loss figure averages over
	// The most that one gap counts for. A longer one is a full buffer or, with a
	// long silence, a walk out of range, and says little about the link.
	maxGap, maxOutageGap = 16, 3
)

// count records that the own datagram seq came unrelayed, and reports whether
// it is the newest so far.
func (p *peer) count(seq uint32, afterSilence bool) bool {
	if seq <= p.direct {
		return false
	}
	if p.direct != 0 {
		gap := min(seq-p.direct-1, maxGap)
		if afterSilence {
			gap = min(gap, maxOutageGap)
		}
		for range gap {
			p.sample(1)
		}
	}
	p.sample(0)
	p.direct = seq
	return true
}

// settledLoss is the loss once there are enough samples to act on it.
func (p *peer) settledLoss() float32 {
	if p.samples < lossSpan {
		return 0
	}
	return p.loss
}

func (p *peer) sample(lost float32) {
	p.samples = min(p.samples+1, lossSpan)
	p.loss += (lost - p.loss) / float32(p.samples)
}

// peers is the table of senders.
type peers struct {
	byNode   map[uint32]*peer
	last     *peer // datagrams come in runs from one sender
	unproven []*peer
	proven   []*peer
}

func (t *peers) find(node uint32) *peer {
	if t.last == nil || t.last.node != node {
		t.last = t.byNode[node]
	}
	return t.last
}

// get finds or adds a peer. Adding may forget an unproven one.
func (t *peers) get(node uint32) *peer {
	if p := t.find(node); p != nil {
		return p
	}
	p := &peer{node: node, active: pace.LongAgo, heard: pace.LongAgo, multicast: pace.LongAgo, unicast: pace.LongAgo}
	p.echo.at = pace.LongAgo
	t.unproven = t.add(t.unproven, maxUnproven, p)
	t.byNode[node], t.last = p, p
	return p
}

// prove moves p to where no unproven sender can push it out.
func (t *peers) prove(p *peer) {
	if !p.proven {
		p.proven = true
		t.unproven = slices.DeleteFunc(t.unproven, func(q *peer) bool { return q == p })
		t.proven = t.add(t.proven, maxProven, p)
	}
}

// add puts p in one part of the table, if need be in place of the longest silent.
func (t *peers) add(part []*peer, limit int, p *peer) []*peer {
	if len(part) < limit {
		return append(part, p)
	}
	victim := slices.MinFunc(part, func(a, b *peer) int { return cmp.Compare(a.active, b.active) })
	delete(t.byNode, victim.node)
	part[slices.Index(part, victim)], t.last = p, nil
	return part
}
