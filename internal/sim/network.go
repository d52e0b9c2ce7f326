package sim

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"github.com/clique-mesh/clique/internal/link"
	"github.com/clique-mesh/clique/internal/wire"
)

// FrameOverhead is what Ethernet, IPv4 and UDP add to a datagram.
const FrameOverhead = 42

// A Network is one broadcast medium. Change its fields at any time.
type Network struct {
	Loss      float64 // of each datagram at each receiver
	Burst     float64 // the mean length of a run of losses; up to 1 means independent
	Duplicate float64
	Delay     time.Duration
	Jitter    time.Duration // added at random for each receiver, which reorders
	Late      time.Duration // the most that a duplicate trails by
	Beacon    time.Duration // multicast is held until the next multiple of this
	Rate      int           // bits a second of one channel that all share; 0 is unlimited
	// UnicastRate, if set, is the speed of unicast on that channel, as on Wi-Fi. Rate is then multicast's.
	UnicastRate int
	Queue       time.Duration // how long a datagram may wait for the channel, if not channelQueue

	// Range says who hears whom at all. With nil, everybody does.
	Range func(from, to *Host) bool
	// Watch sees each datagram as it is sent, and Drop may lose it for one receiver.
	Watch func(d *Datagram)
	Drop  func(d *Datagram, to *Member) bool

	Frames, Bytes int // sent so far, with FrameOverhead

	Airtime time.Duration // that they have taken

	busyUntil, released time.Duration
}

// channelQueue is how long a datagram may wait for the shared channel.
const channelQueue = 500 * time.Millisecond

// A Datagram is one transmission.
type Datagram struct {
	link.Datagram
	From  *Member
	At    time.Duration
	kinds uint32
}

// Has reports whether a frame of this kind went out in the same step as the datagram.
func (d *Datagram) Has(kind wire.Kind) bool { return d.kinds&(1<<kind) != 0 }

// A Host is a place in the network. A member that restarts keeps its host.
type Host struct {
	Name                  string
	Addr                  netip.AddrPort
	Peers                 []netip.AddrPort // for members that start from now on
	InLoss                float64          // on top of the network's
	OutLoss               float64
	NoMulticast           bool          // in or out; unicast still works
	WireID                uint32        // the first that a member here tries
	FailAfter, StallAfter time.Duration // if not the world's
	Version               wire.Version  // if not the latest
	Budget                int           // if not the world's
	WakeAfter             time.Duration // how long a member takes to wake for a datagram, so that it reads batches
	Memory                int           // for large messages, if that is bounded

	index   int
	member  *Member
	starts  int
	cutOff  wire.Set // hosts that this one does not hear
	inBurst bool
}

// Host returns the host of that name, and makes it if need be.
func (w *World) Host(name string) *Host {
	if i := slices.IndexFunc(w.hosts, func(h *Host) bool { return h.Name == name }); i >= 0 {
		return w.hosts[i]
	}
	i := len(w.hosts)
	addr := netip.AddrFrom4([4]byte{10, 0, byte(i / 200), byte(i%200 + 1)})
	w.hosts = append(w.hosts, &Host{Name: name, Addr: netip.AddrPortFrom(addr, 7000), index: i})
	return w.hosts[i]
}

// Cut stops datagrams from one member's host to another's, in that direction only.
// Only the first 256 hosts can be cut off.
func (w *World) Cut(from, to *Member) { to.Host.cutOff.Add(from.Host.index) }

// Split cuts the members off from all other hosts, both ways.
func (w *World) Split(side ...*Member) {
	w.Logf("split off %v", Names(side))
	var inside wire.Set
	for _, m := range side {
		inside.Add(m.Host.index)
	}
	for _, h := range w.hosts {
		if inside.Has(h.index) {
			h.cutOff = h.cutOff.Or(wire.Everyone(wire.MaxMembers).Minus(inside))
		} else {
			h.cutOff = h.cutOff.Or(inside)
		}
	}
}

// Heal undoes all cuts and splits, and the hosts' own losses.
func (w *World) Heal() {
	w.Logf("heal")
	for _, h := range w.hosts {
		h.cutOff, h.InLoss, h.OutLoss = wire.Set{}, 0, 0
	}
}

// Inject hands a member a datagram that no member has sent.
func (w *World) Inject(to *Member, data []byte) {
	stranger := netip.MustParseAddrPort("10.9.9.9:7000")
	to.arrive(link.Datagram{Data: data, Path: link.Path{Segment: 1, Addr: stranger}})
}

func (w *World) transmit(from *Member, out link.Datagram, kinds uint32) {
	if len(out.Data) > link.MaxDatagram {
		panic(fmt.Sprintf("%s sent a datagram of %d bytes", from.Name, len(out.Data)))
	}
	n := &w.Net
	d := &Datagram{link.Datagram{Data: slices.Clone(out.Data), Path: out.Path}, from, w.now, kinds}
	d.Path.Addr = from.Host.Addr
	at, size, multicast := w.now, len(d.Data)+FrameOverhead, out.Path.Segment != 0
	airtime := n.airtime(size, multicast)
	if n.Rate > 0 {
		if at = max(at, n.busyUntil); at > w.now+cmp.Or(n.Queue, channelQueue) {
			return
		}
		at += airtime
		n.busyUntil = at
	}
	n.Frames++
	n.Bytes += size
	n.Airtime += airtime
	if n.Watch != nil {
		n.Watch(d)
	}
	if multicast && n.Beacon > 0 {
		at = max(at+n.Beacon-at%n.Beacon, n.released+airtime) // what was held goes out one by one
		n.released = at
	}
	if multicast && from.Host.NoMulticast || w.chance(from.Host.OutLoss) {
		return
	}
	for _, h := range w.hosts {
		if addressed := multicast && !h.NoMulticast || !multicast && h.Addr == out.Path.Addr; !addressed ||
			h == from.Host || h.member == nil || h.member.Stopped() || w.loses(d, h) {
			continue
		}
		w.agenda.push(event{at: at + n.Delay + w.Upto(n.Jitter), member: h.member, datagram: d})
		if w.chance(n.Duplicate) {
			w.After(at-w.now+n.Delay+w.Upto(n.Jitter+n.Late), func() { h.member.receive(d) })
		}
	}
}

func (n *Network) airtime(size int, multicast bool) time.Duration {
	rate := n.Rate
	if rate == 0 {
		return 0
	}
	if !multicast && n.UnicastRate > 0 {
		rate = n.UnicastRate
	}
	return time.Duration(size) * 8 * time.Second / time.Duration(rate)
}

func (w *World) loses(d *Datagram, h *Host) bool {
	n := &w.Net
	if from := d.From.Host.index; from < wire.MaxMembers && h.cutOff.Has(from) ||
		n.Range != nil && !n.Range(d.From.Host, h) ||
		w.chance(h.InLoss) || n.Drop != nil && n.Drop(d, h.member) {
		return true
	}
	switch { // two states, after Gilbert, with the same mean as independent loss
	case n.Burst <= 1:
		return w.chance(n.Loss)
	case h.inBurst:
		h.inBurst = !w.chance(1 / n.Burst)
	default:
		h.inBurst = w.chance(n.Loss / (1 - n.Loss) / n.Burst)
	}
	return h.inBurst
}

func (w *World) chance(p float64) bool { return p > 0 && w.Rand.Float64() < p }

// Upto returns a random time from 0 to d.
func (w *World) Upto(d time.Duration) time.Duration {
	if d <= 0 {
		return 0
	}
	return time.Duration(w.Rand.Int64N(int64(d) + 1))
}
