package airtime

import (
	"log/slog"
	"math/rand/v2"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/clique-mesh/clique/internal/link/frame"
)

const (
	ms   = time.Millisecond
	room = 1200
)

// A bench is a Chooser that offers 100 kB a second to neighbours that time its trains.
// Frames take no time to arrive, but those of a train are stamped a cost apart.
type bench struct {
	*Chooser
	now                time.Duration
	unicast, multicast time.Duration
	hosts              []*host
	hidden             bool
	spent              int // bytes of frames
}

type host struct {
	node          uint32
	addr          netip.AddrPort
	watch         *Stopwatch
	deaf          bool // to trains, as a release that knows none is
	firewall      bool // lets unicast in once it has sent some
	forged        bool // addr is somebody else's
	copies, spoke int
}

func address(n byte) netip.AddrPort {
	return netip.AddrPortFrom(netip.AddrFrom4([4]byte{192, 0, 2, n}), 9)
}

func newBench(neighbours byte, multicast, unicast time.Duration) *bench {
	b := &bench{multicast: multicast, unicast: unicast, Chooser: New(Config{
		Room: room, FailAfter: 3500 * ms, Rand: rand.New(rand.NewPCG(1, 2)), Logger: slog.New(slog.DiscardHandler),
	})}
	for range neighbours {
		b.add()
	}
	return b
}

func (b *bench) add() *host {
	h := &host{node: uint32(len(b.hosts) + 1), addr: address(byte(len(b.hosts) + 1))}
	h.watch = NewStopwatch(func(_ time.Duration, _ netip.AddrPort, frames []byte) {
		_, body, _, _ := frame.Next(frames)
		h.spoke++
		b.Answer(b.now, h.node, body)
	})
	b.hosts = append(b.hosts, h)
	b.Heard(b.now, h.node, h.addr, 50)
	return h
}

func (b *bench) deliver(h *host, frames []byte, cost time.Duration) {
	_, body, _, _ := frame.Next(frames)
	if p, _ := parsePart(body); !h.deaf {
		h.watch.Handle(b.now+time.Duration(p.index)*cost, h.node, address(0), nil, body)
	}
}

func (b *bench) Unicast(_ time.Duration, to netip.AddrPort, frames []byte) {
	b.spent += len(frames)
	for _, h := range b.hosts {
		if h.addr == to && !h.forged && (!h.firewall || h.spoke > 0) {
			b.deliver(h, frames, b.unicast)
		}
	}
}

func (b *bench) Multicast(_ time.Duration, frames []byte) {
	b.spent += len(frames)
	for _, h := range b.hosts {
		b.deliver(h, frames, b.multicast)
	}
}

func (b *bench) HasHiddenListener(time.Duration) bool { return b.hidden }

// run returns how many packets went by multicast.
func (b *bench) run(d time.Duration) (multicasts int) {
	for end := b.now + d; b.now < end; b.now += 10 * ms {
		copies, multicast := b.Choose(b.now, 1000)
		if multicast {
			multicasts++
		}
		for _, h := range b.hosts {
			if slices.ContainsFunc(copies, func(n Neighbour) bool { return n.Addr == h.addr }) {
				h.copies++
			}
		}
		if b.now%time.Second == 0 {
			for _, h := range b.hosts {
				b.Heard(b.now, h.node, h.addr, 50)
			}
		}
		if b.now >= b.Deadline() {
			b.Tick(b.now, b)
		}
	}
	return multicasts
}

func (b *bench) want(t *testing.T, after time.Duration, copies bool) {
	t.Helper()
	b.run(after)
	if got := b.state == copying; got != copies {
		t.Fatalf("at %v, copying is %v", b.now, got)
	}
}

func TestChoiceDependsOnRatesAndNeighbours(t *testing.T) {
	newBench(4, 10*ms, ms/3).want(t, time.Second, true)
	newBench(20, 10*ms, ms/3).want(t, 3*time.Second, true)
	newBench(30, 10*ms, ms/3).want(t, 10*time.Second, false)
	newBench(1, 2*ms, 2*ms).want(t, 10*time.Second, false)
	newBench(2, ms/10, 0).want(t, 10*time.Second, false)
	newBench(maxNeighbours+1, 10*ms, 0).want(t, 10*time.Second, false)
}

func TestSomeMulticastGoesOn(t *testing.T) {
	b := newBench(4, 10*ms, ms/3)
	b.want(t, time.Second, true)
	if got := b.run(10 * time.Second); got != 20 {
		t.Errorf("%d multicasts in 10 s", got)
	}
}

func TestNewcomerGetsMulticastAtOnce(t *testing.T) {
	b := newBench(2, 10*ms, ms/3)
	b.want(t, time.Second, true)
	h := b.add()
	b.want(t, 0, false)
	if b.want(t, time.Second, true); h.copies == 0 {
		t.Error("the newcomer gets no copies")
	}
}

func TestSilentNeighbourMeansMulticast(t *testing.T) {
	b := newBench(4, 10*ms, ms/3)
	b.want(t, time.Second, true)
	b.hosts[2].deaf = true
	b.want(t, 1600*ms, false)
	b.spent = 0
	if got := b.run(time.Minute); got != 6000 || b.spent > 6000 {
		t.Errorf("%d of 6000 packets were multicast, and asking took %d bytes", got, b.spent)
	}
}

func TestHiddenListenerMeansMulticast(t *testing.T) {
	b := newBench(4, 10*ms, ms/3)
	b.want(t, time.Second, true)
	b.hidden = true
	b.want(t, 200*ms, false)
	b.hidden = false
	b.want(t, time.Second, true)
}

func TestStatefulFirewallIsOpened(t *testing.T) {
	b := newBench(2, 10*ms, ms/3)
	b.hosts[1].firewall = true
	b.want(t, 2*time.Second, true)
}

// The forger hears our multicast and answers it, but not what goes to the address that it claims.
func TestForgedAddressGetsNoCopies(t *testing.T) {
	b := newBench(1, 10*ms, ms/3)
	b.hosts[0].forged = true
	b.want(t, 10*time.Second, false)
	if b.hosts[0].spoke == 0 {
		t.Error("the forger never answered")
	}
}

func TestOneStretchedTrainChangesNothing(t *testing.T) {
	var g gauge
	g.settle(0, ms)
	if g.sample(1, 9*ms, true); g.cost != ms || !g.isDue(1, time.Hour, time.Hour) {
		t.Fatalf("believed at once: %+v", g)
	}
	if g.sample(2, 8*ms, true); g.cost != 8*ms {
		t.Fatalf("not believed the second time: %+v", g)
	}
}

func TestStopwatchAllowsForLoss(t *testing.T) {
	var got []timing
	s := NewStopwatch(func(_ time.Duration, _ netip.AddrPort, frames []byte) {
		_, body, _, _ := frame.Next(frames)
		answer, _ := parseTiming(body)
		got = append(got, answer)
	})
	for token, indexes := range [][]uint8{{0, 1, 3}, {0, 4}} {
		for _, i := range indexes {
			_, body, _, _ := frame.Next(part{1, uint64(token), i, trainLength}.append(nil, room))
			s.Handle(time.Duration(i)*2*ms, 1, address(0), nil, body)
		}
	}
	for s.Deadline() < time.Hour {
		s.Tick(s.Deadline())
	}
	if want := []timing{{0, 2 * ms}}; !slices.Equal(got, want) {
		t.Errorf("answered %v, want %v", got, want)
	}
}

func TestOverheardTrainsSpareOurOwn(t *testing.T) {
	b := newBench(4, 0, ms/3) // our own train would speak for multicast
	s := NewStopwatch(func(time.Duration, netip.AddrPort, []byte) { t.Error("answered another's train") })
	for token := range uint64(2) {
		for i := range uint8(trainLength) {
			_, body, _, _ := frame.Next(part{2, token, i, trainLength}.append(nil, room))
			s.Handle(time.Duration(i)*10*ms, 99, address(1), b.Chooser, body)
		}
	}
	b.want(t, time.Second, true)
}

func FuzzFrames(f *testing.F) {
	f.Add(part{1, 2, 0, 1}.append(nil, 0)[2:])
	f.Add(timing{2, ms}.append(nil)[2:])
	f.Fuzz(func(t *testing.T, body []byte) {
		s := NewStopwatch(func(_ time.Duration, _ netip.AddrPort, frames []byte) {
			if len(frames) > len(body) {
				t.Errorf("%d bytes drew %d", len(body), len(frames))
			}
		})
		s.Handle(0, 1, address(0), nil, body)
		s.Tick(time.Second)
		b := newBench(1, 10*ms, ms)
		b.hosts[0].deaf = true
		b.run(500 * ms)
		b.Answer(b.now, 1, body)
		b.want(t, 100*ms, false)
	})
}
