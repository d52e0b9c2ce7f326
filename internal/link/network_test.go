package link

import (
	"bytes"
	"container/heap"
	"encoding/binary"
	"flag"
	"math/rand/v2"
	"net/netip"
	"slices"
	"testing"
	"time"
)

const (
	ms        = time.Millisecond
	second    = time.Second
	keepAlive = 1100 * ms
	roomPort  = 7000
	ownPort   = 40000
)

// A network runs links in virtual time, under a stand-in for the protocol's
// traffic: a few packets at the start, then keep-alives.
type network struct {
	t     testing.TB
	key   []byte
	rand  *rand.Rand
	now   time.Duration
	queue events
	hosts []*host

	latency time.Duration
	loss    float64
	// hears says whether a datagram gets through. Nil means that all do.
	hears func(from, to int, p Path) bool
	tap   func(from int, d Datagram)

	frames, bytes int
}

type host struct {
	*Link
	index    int
	segments []Segment // an id names one medium, the same for all hosts
	dead     bool
	tickAt   time.Duration
	spoke    time.Duration
	sent     uint32
	got      map[[2]uint32]int // by sender and number
}

type event struct {
	at time.Duration
	n  int
	do func()
}

type events struct {
	list []event
	n    int
}

func (q *events) Len() int      { return len(q.list) }
func (q *events) Swap(i, j int) { q.list[i], q.list[j] = q.list[j], q.list[i] }
func (q *events) Push(x any)    { q.list = append(q.list, x.(event)) }
func (q *events) Less(i, j int) bool {
	a, b := q.list[i], q.list[j]
	return a.at < b.at || a.at == b.at && a.n < b.n
}

func (q *events) Pop() any {
	e := q.list[len(q.list)-1]
	q.list = q.list[:len(q.list)-1]
	return e
}

func newNetwork(t testing.TB, seed uint64) *network {
	return &network{t: t, rand: rand.New(rand.NewPCG(seed, 0)), latency: ms}
}

// Odd segments are IPv4, and each even one is IPv6 on the same interface.
func segment(id uint16) Segment {
	return Segment{ID: id, Interface: string(rune('a' + (id-1)/2)), IPv6: id%2 == 0}
}

func address(host int, port uint16) netip.AddrPort {
	return netip.AddrPortFrom(netip.AddrFrom4([4]byte{192, 0, byte(host >> 8), byte(host)}), port)
}

func (n *network) after(d time.Duration, do func()) {
	n.queue.n++
	heap.Push(&n.queue, event{n.now + d, n.queue.n, do})
}

func (n *network) run(d time.Duration) {
	end := n.now + d
	for n.queue.Len() > 0 && n.queue.list[0].at <= end {
		e := heap.Pop(&n.queue).(event)
		n.now = e.at
		e.do()
	}
	n.now = end
}

// add starts a host on the given segments, or on segment 1.
func (n *network) add(segments ...uint16) *host {
	if segments == nil {
		segments = []uint16{1}
	}
	h := &host{Link: newTestLink(n.rand.IntN(1<<24), n.key), index: len(n.hosts), got: map[[2]uint32]int{}}
	for _, id := range segments {
		h.segments = append(h.segments, segment(id))
	}
	n.hosts = append(n.hosts, h)
	h.ifaces = nil
	h.Attach(n.now, Attachment{Segments: h.segments})
	for i := range 5 {
		n.after(time.Duration(i)*20*ms+time.Duration(n.rand.IntN(5000))*time.Microsecond, func() { n.send(h, 45, false) })
	}
	var idle func()
	idle = func() {
		if n.now-h.spoke >= keepAlive {
			n.send(h, 45, false)
		}
		if !h.dead {
			n.after(h.spoke+keepAlive-n.now, idle)
		}
	}
	n.after(100*ms+time.Duration(n.rand.Int64N(int64(keepAlive))), func() { n.send(h, 45, false); idle() })
	return h
}

func (n *network) addMany(count int) {
	for range count {
		n.add()
	}
}

func (n *network) setPeers(h *host, peers ...int) {
	a := Attachment{Segments: h.segments}
	for _, p := range peers {
		a.Peers = append(a.Peers, address(p, roomPort))
	}
	h.Attach(n.now, a)
	n.flush(h)
}

// send sends a packet and returns its name.
func (n *network) send(h *host, size int, flood bool) [2]uint32 {
	h.sent++
	if !h.dead {
		packet := make([]byte, size)
		binary.BigEndian.PutUint32(packet, h.sent)
		h.SetID(uint32(h.index))
		h.Send(n.now, packet, flood)
		h.spoke = n.now
		n.flush(h)
	}
	return [2]uint32{uint32(h.index), h.sent}
}

func (n *network) flush(h *host) {
	if h.dead {
		return
	}
	for i := 0; h.Deadline() <= n.now; i++ {
		if h.Tick(n.now); i == 10 {
			n.t.Fatalf("host %d spins at %v", h.index, n.now)
		}
	}
	for _, d := range h.Drain() {
		n.transmit(h, clone(d))
	}
	if at := h.Deadline(); at < h.tickAt || h.tickAt <= n.now && at < 1<<62 {
		h.tickAt = at
		n.after(at-n.now, func() {
			if h.tickAt == at {
				n.flush(h)
			}
		})
	}
}

func (n *network) transmit(from *host, d Datagram) {
	if len(d.Data) > MaxDatagram {
		n.t.Fatalf("datagram of %d bytes", len(d.Data))
	}
	n.frames++
	n.bytes += len(d.Data) + 42
	if n.tap != nil {
		n.tap(from.index, clone(d))
	}
	n.after(n.latency, func() {
		for _, to := range n.hosts {
			addressed := d.Path.Addr.Addr() == address(to.index, 0).Addr()
			if d.Path.Segment != 0 {
				addressed = slices.Contains(to.segments, segment(d.Path.Segment))
			}
			if addressed && (to == from || (n.hears == nil || n.hears(from.index, to.index, d.Path)) && n.rand.Float64() >= n.loss) {
				n.receive(to, Datagram{Data: bytes.Clone(d.Data), Path: Path{Segment: d.Path.Segment, Addr: address(from.index, ownPort)}})
			}
		}
	})
}

func (n *network) receive(h *host, d Datagram) {
	if h.dead {
		return
	}
	if packet, origin, ok := h.Receive(n.now, d); ok {
		name := [2]uint32{origin, binary.BigEndian.Uint32(packet)}
		if h.got[name]++; h.got[name] > 1 {
			n.t.Fatalf("host %d got %v twice", h.index, name)
		}
	}
	n.flush(h)
}

// reach has every living host send a packet, and returns the share of
// deliveries that were made within wait.
func (n *network) reach(wait time.Duration, flood bool) float64 {
	living := slices.DeleteFunc(slices.Clone(n.hosts), func(h *host) bool { return h.dead })
	var names [][2]uint32
	for _, h := range living {
		names = append(names, n.send(h, 100, flood))
	}
	n.run(wait)
	got := 0
	for _, h := range living {
		for _, name := range names {
			got += h.got[name]
		}
	}
	return float64(got) / float64(len(living)*(len(living)-1))
}

func (n *network) wantOneRoom() {
	n.t.Helper()
	if got := n.reach(50*ms, false); got != 1 {
		n.t.Fatalf("at %v only %.1f%% of packets arrive", n.now, 100*got)
	}
}

// totals sums what the links have sent on their own account.
func (n *network) totals() (relayed, control int) {
	for _, h := range n.hosts {
		relayed, control = relayed+int(h.stats.Relayed), control+int(h.stats.Control)
	}
	return relayed, control
}

// cost is what a stretch of time put on the air.
type cost struct{ frames, bytes, relayed, control, packets int }

func (n *network) measure(d time.Duration) cost {
	read := func() (c cost) {
		c.frames, c.bytes = n.frames, n.bytes
		c.relayed, c.control = n.totals()
		for _, h := range n.hosts {
			c.packets += int(h.sent)
		}
		return c
	}
	a := read()
	n.run(d)
	b := read()
	return cost{b.frames - a.frames, b.bytes - a.bytes, b.relayed - a.relayed, b.control - a.control, b.packets - a.packets}
}

var effort = flag.Int("effort", 1, "multiplies the number of seeds")

func seeds(t *testing.T, count int, test func(t *testing.T, n *network)) {
	t.Helper()
	for seed := range uint64(count * *effort) {
		n := newNetwork(t, seed)
		if seed%2 == 1 {
			n.key = testKey
		}
		func() {
			defer func() {
				if t.Failed() {
					t.Logf("seed %d", seed)
				}
			}()
			test(t, n)
		}()
		if t.Failed() {
			return
		}
	}
}
