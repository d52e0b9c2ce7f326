package link

import (
	"slices"
	"time"

	"github.com/clique-mesh/clique/internal/link/pace"
)

// A route is where we pass one origin's packets on.
type route struct {
	generation uint64 // of the mesh, the targets and the ifaces together
	until      time.Duration
	children   []uint32 // who relies on us for them
	ifaces     []int
	targets    []int // indexes into the gossip's targets
}

// relay passes on a new packet, heard from sender, if that is up to us.
func (l *Link) relay(now time.Duration, c *content, origin, sender *peer) {
	if l.mesh.Relaying() {
		r := l.route(now, origin)
		switch {
		case len(r.children) == 0:
		case c.flood:
			l.mesh.Relayed(now, true)
			l.forward(now, c, nil)
			return
		default:
			l.mesh.Relayed(now, len(r.ifaces) == len(l.ifaces) && len(r.targets) == len(l.gossip.Targets()))
			l.forward(now, c, r)
			return
		}
	}
	if c.flood {
		l.volunteer(now, c, sender)
	}
}

func (l *Link) route(now time.Duration, origin *peer) *route {
	r := &origin.route
	generation := l.mesh.Generation() + l.gossip.Generation() + l.attachments
	if r.generation == generation && (len(r.children) == 0 || now < r.until) {
		return r
	}
	if r.generation != generation {
		r.children = l.mesh.Children(r.children[:0], origin.node)
	}
	// A child can move to another interface without the topology changing.
	*r = route{generation, now + l.cfg.FailAfter/4, r.children, r.ifaces[:0], r.targets[:0]}
	for _, child := range r.children {
		l.reach(now, r, child)
	}
	slices.Sort(r.ifaces)
	r.ifaces = slices.Compact(r.ifaces)
	return r
}

// reach adds the way to one node: unicast if it has asked for that, else the
// interface where we hear it, else all of them.
func (l *Link) reach(now time.Duration, r *route, node uint32) {
	for i, t := range l.gossip.Targets() {
		if t.Node == node {
			r.targets = append(r.targets, i)
			return
		}
	}
	if p := l.peers.find(node); p != nil && now-p.multicast < l.lately() {
		if i, _ := l.ifaces.find(p.segment); i >= 0 {
			r.ifaces = append(r.ifaces, i)
			return
		}
	}
	for i := range l.ifaces {
		r.ifaces = append(r.ifaces, i)
	}
}

// forward sends another's packet along a route, or with none everywhere.
func (l *Link) forward(now time.Duration, c *content, r *route) {
	p := outgoing{content: *c}
	p.kind, p.frames = kindHop, nil
	if !l.number(now, &p) {
		return
	}
	l.stats.Relayed++
	if r == nil {
		for i := range l.ifaces {
			l.multicast(now, &p, i, false)
		}
		l.fanOut(&p)
		return
	}
	for _, i := range r.ifaces {
		l.emit(now, &p, i, false, r.children)
	}
	for _, i := range r.targets {
		l.toTarget(&p, i)
	}
}

const (
	maxHeld = 64
	// enoughCopies is how many others must pass a flood packet on for us not to.
	enoughCopies = 2
)

// floods holds the flood packets that we may yet pass on.
type floods struct {
	held []heldFlood // what lies beyond the length keeps its memory
	due  time.Duration

	// Recordings come from unproven senders, and must not use up the members' allowance.
	members, unproven pace.Limit
}

type heldFlood struct {
	content
	at     time.Duration
	copies int
}

func newFloods() floods {
	return floods{
		due:      pace.Never,
		members:  pace.Limit{Every: 5 * time.Millisecond, Burst: maxHeld},
		unproven: pace.Limit{Every: 100 * time.Millisecond, Burst: 8},
	}
}

func (l *Link) volunteer(now time.Duration, c *content, sender *peer) {
	wait, ok := l.mesh.Volunteer(now, sender.ref)
	if !ok {
		return
	}
	f := &l.floods
	limit := &f.unproven
	if sender.proven {
		limit = &f.members
	}
	if len(f.held) == maxHeld || !limit.Allow(now) {
		l.drops[dropRateLimit]++
		return
	}
	f.held = slices.Grow(f.held, 1)[:len(f.held)+1]
	h := &f.held[len(f.held)-1]
	kept := heldFlood{content: *c, at: now + wait}
	kept.packet, kept.frames = h.packet[:0], nil
	kept.packet = append(kept.packet, c.packet...)
	*h = kept
	f.due = min(f.due, h.at)
}

// overhear counts another's copy of a flood packet.
func (f *floods) overhear(origin stamp) {
	for i := range f.held {
		if f.held[i].origin == origin {
			f.held[i].copies++
		}
	}
}

func (l *Link) releaseFloods(now time.Duration) {
	f := &l.floods
	f.due = pace.Never
	waiting := 0
	for i := range f.held {
		switch h := &f.held[i]; {
		case h.copies >= enoughCopies:
		case now >= h.at && now < l.controlAt:
			l.drops[dropRateLimit]++
		case now >= h.at:
			l.forward(now, &h.content, nil)
			l.chargeControl(now, len(h.packet))
		default:
			f.due = min(f.due, h.at)
			f.held[waiting], *h = *h, f.held[waiting]
			waiting++
		}
	}
	f.held = f.held[:waiting]
}
