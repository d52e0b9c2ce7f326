package jitterbug

import (
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/clique-mesh/clique/internal/sim"
	"github.com/clique-mesh/clique/internal/sim/simapp"
	"github.com/clique-mesh/clique/internal/testbed/tier"
)

// A lan models UDP broadcast and TCP. It borrows only the simulator's clock.
type lan struct {
	trial
	loss     float64
	stations []*station
	ends     map[stream]*end
	lists    int // TP4s sent
}

// A station is one node on the lan.
type station struct {
	*witness
	lan    *lan
	node   *subnet
	addrs  []netip.Addr
	side   int
	dead   bool
	born   time.Duration
	wakeAt time.Duration
	said   []message // datagrams
}

// An end is one side of a connection. Stream 2n+1 is the peer of 2n.
type end struct {
	at      *station
	arrival time.Duration // of the last message for it
}

func newLAN(w *sim.World) *lan { return &lan{trial: trial{w: w}, ends: map[stream]*end{}} }

func (l *lan) start() *station { return l.startWith(true, l.w.Rand.IntN(2) == 0) }

func (l *lan) startWith(ipv4, ipv6 bool) *station {
	i := byte(len(l.stations) + 1)
	s := &station{lan: l, born: l.w.Now()}
	if ipv4 {
		s.addrs = append(s.addrs, netip.AddrFrom4([4]byte{192, 0, 2, i}))
	}
	if ipv6 {
		s.addrs = append(s.addrs, netip.AddrFrom16([16]byte{0: 0xfe, 1: 0x80, 15: i}))
	}
	var cfg Config
	cfg, s.witness = l.config(func(Status) {})
	s.node = newSubnet(cfg, l.rand(), s, 7)
	l.stations = append(l.stations, s)
	s.input(func(time.Duration) {})
	return s
}

func (l *lan) alive() (all []*witness) {
	for _, s := range l.stations {
		if !s.dead {
			all = append(all, s.witness)
		}
	}
	return all
}

func (l *lan) delay() time.Duration { return l.w.Net.Delay + l.w.Upto(l.w.Net.Jitter) }

func (s *station) input(f func(now time.Duration)) {
	if s.dead {
		return
	}
	now := s.lan.w.Now() - s.born
	f(now)
	if at := s.node.tick(now); at != s.wakeAt {
		s.wakeAt = at
		s.lan.w.After(at-now, func() {
			if s.wakeAt == at {
				s.input(func(time.Duration) {})
			}
		})
	}
}

// overTheWire makes every message pass the codec.
func (l *lan) overTheWire(m message) message {
	m, err := decode(m.encode())
	if err != nil {
		l.failf("%w", err)
	}
	return m
}

// source is the station's address in the family of peer, if it has one.
func (s *station) source(peer netip.Addr) (netip.Addr, bool) {
	for _, a := range s.addrs {
		if a.Is4() == peer.Is4() {
			return a, true
		}
	}
	return netip.Addr{}, false
}

func (s *station) datagram(from netip.Addr, to *station, m message) {
	if _, hears := to.source(from); !hears {
		return
	}
	if l := s.lan; to == s || to.side == s.side && l.w.Rand.Float64() >= l.loss {
		l.w.After(l.delay(), func() {
			to.input(func(time.Duration) { to.node.hear(netip.AddrPortFrom(from, 1), l.overTheWire(m)) })
		})
	}
}

func (s *station) broadcast(m message) {
	s.said = append(s.said, m)
	for _, from := range s.addrs {
		for _, to := range s.lan.stations {
			s.datagram(from, to, m)
		}
	}
}

func (l *lan) at(a netip.AddrPort) *station {
	if i := slices.IndexFunc(l.stations, func(s *station) bool { return slices.Contains(s.addrs, a.Addr()) }); i >= 0 {
		return l.stations[i]
	}
	return &station{dead: true}
}

func (s *station) reply(to netip.AddrPort, m message) {
	s.said = append(s.said, m)
	if from, ok := s.source(to.Addr()); ok {
		s.datagram(from, s.lan.at(to), m)
	}
}

func (s *station) open(to netip.AddrPort) stream {
	if _, ok := s.source(to.Addr()); !ok {
		return 0
	}
	id := stream(len(s.lan.ends) + 2)
	s.lan.ends[id], s.lan.ends[id^1] = &end{at: s}, &end{at: s.lan.at(to)}
	return id
}

func (s *station) transmit(id stream, f func(peer *subnet, now time.Duration)) {
	if l, peer := s.lan, s.lan.ends[id^1]; peer.at.side == s.side {
		peer.arrival = max(peer.arrival, l.w.Now()+l.delay())
		l.w.After(peer.arrival-l.w.Now(), func() { peer.at.input(func(now time.Duration) { f(peer.at.node, now) }) })
	} else {
		peer.at = &station{dead: true} // nothing overtakes what is stuck
	}
}

func (s *station) send(id stream, m message) {
	if m.kind == tp4 {
		s.lan.lists++
	}
	s.transmit(id, func(peer *subnet, now time.Duration) { peer.converse(now, id^1, s.lan.overTheWire(m)) })
}

func (s *station) abort(id stream) {
	s.transmit(id, func(peer *subnet, now time.Duration) { peer.closed(now, id^1) })
}

// TestSwarmNative runs the ring on the native carrier's logic. Tokens may race
// there for a while, but no progress is lost and one token remains.
func TestSwarmNative(t *testing.T) {
	tier.Long(t)
	simapp.Swarm(t, "./apps/jitterbug", func(w *sim.World) error {
		l := newLAN(w)
		l.hold, l.lose = simapp.Pick(w, 50*time.Millisecond, 200*time.Millisecond), simapp.Pick(w, 0, 0, 10)
		simapp.Weather(w)
		l.loss = w.Net.Loss
		for range 1 + w.Rand.IntN(7) {
			l.start()
		}
		for range 12 {
			w.Run(w.Upto(4 * time.Second))
			switch fault := w.Rand.IntN(5); {
			case fault == 0:
				l.start()
			case fault == 1 && len(l.alive()) > 1:
				simapp.Pick(w, l.stations...).dead = true
			default:
				for _, s := range l.stations {
					s.side = w.Rand.IntN(max(fault-1, 1))
				}
			}
		}
		l.loss = 0
		for _, s := range l.stations {
			s.side = 0
		}
		if err := l.converge(5*time.Minute, l.alive()); err != nil || l.lose > 0 {
			return err
		}
		w.Run(time.Minute)
		if w.Until(10*time.Second, func() bool {
			return len(slices.DeleteFunc(l.alive(), func(n *witness) bool { return n.State != Leader })) > 1
		}) {
			l.failf("two tokens remain")
		}
		return l.err
	})
}

func TestThreeRacingTokensBecomeOne(t *testing.T) {
	l := newLAN(sim.New(sim.Config{}))
	for range 9 {
		l.start()
	}
	l.w.Run(30 * time.Second)
	for i, s := range l.stations {
		s.input(func(now time.Duration) {
			s.node.enter(now, Waiter, Status{})
			if place := s.node.nodes.places()[s.node.host]; place%3 == 0 {
				s.node.token = int32(i + 1)
				s.node.lead(now, false)
			}
		})
	}
	if err := l.converge(30*time.Second, l.alive()); err != nil {
		t.Error(err)
	}
}

// A node with only IPv6 has to reach hosts that are listed under IPv4.
func TestDualStackHostsAreListedOnce(t *testing.T) {
	l := newLAN(sim.New(sim.Config{}))
	for _, ipv4 := range []bool{true, true, false, true} {
		l.startWith(ipv4, true)
	}
	l.w.Run(30 * time.Second)
	l.lists = 0
	for _, s := range l.stations {
		s.turns = 0
	}
	l.w.Run(8 * time.Second) // nearly ten laps
	for i, s := range l.stations {
		if len(s.node.nodes.entries) != 4 || s.turns < 9 || l.lists > 0 {
			t.Errorf("node %d lists %v and took %d turns; the list was sent %d times", i, s.node.nodes.entries, s.turns, l.lists)
		}
	}
}

func TestRestoreTakesTwoRounds(t *testing.T) {
	l := newLAN(sim.New(sim.Config{}))
	s := l.start()
	l.w.Run(2*trRound - 1)
	if len(s.said) != 2*trCount || s.State != Orphan {
		t.Fatalf("%s after %d TR1", s.State, len(s.said))
	}
	l.w.Run(1)
	first, second := s.said[0].token, s.said[trCount].token
	if s.State != Leader || first == second || s.Token != -second {
		t.Errorf("%s with token %d, after trying %d and %d", s.State, s.Token, first, second)
	}
}

func TestObjections(t *testing.T) {
	for _, tt := range []struct {
		tr2  int32
		want State
	}{{7, Waiter}, {-99, Waiter}, {-100, Leader}, {-101, Leader}} {
		l := newLAN(sim.New(sim.Config{}))
		s := l.start()
		s.node.token, s.node.objection = 100, -100
		s.node.hear(netip.AddrPort{}, message{kind: tr2, token: tt.tr2})
		if l.w.Run(2*trRound - 1); s.State == Orphan {
			l.w.Run(1)
		}
		if s.State != tt.want {
			t.Errorf("trying -100 against %d: %s, want %s", tt.tr2, s.State, tt.want)
		}
	}
}

func TestAnswersToTR1(t *testing.T) {
	for _, tt := range []struct {
		state       State
		asked, want int32
	}{{Leader, -1, 100}, {Waiter, -99, 0}, {Waiter, -100, -100}, {Orphan, -101, -100}} {
		s := newLAN(sim.New(sim.Config{})).start()
		s.node.state, s.node.token, s.said = tt.state, 100, nil
		s.node.hear(netip.MustParseAddrPort("[fe80::9%eth0]:1"), message{kind: tr1, token: tt.asked, host: 9, port: 80})
		if got := append(s.said, message{})[0].token; got != tt.want {
			t.Errorf("a %s answers %d with %d, want %d", tt.state, tt.asked, got, tt.want)
		}
		if want := (node{9, netip.MustParseAddrPort("[fe80::9]:80")}); !slices.Contains(s.node.nodes.newcomers, want) {
			t.Errorf("a %s did not remember who asked", tt.state)
		}
	}
}

func TestCoinLosesTheToken(t *testing.T) {
	for lose, orphaned := range map[int]bool{0: false, 5: true} {
		l := newLAN(sim.New(sim.Config{}))
		l.lose = lose
		s := l.start()
		l.w.Until(time.Minute, func() bool { return s.turns > 0 })
		if got := l.w.Until(time.Minute, func() bool { return s.State == Orphan }); got != orphaned {
			t.Errorf("Lose %d: orphaned is %v", lose, got)
		}
	}
}
