package link

import (
	"bytes"
	"log/slog"
	"strings"
	"testing"
	"time"
)

func TestEveryBitOfASealedDatagramCounts(t *testing.T) {
	a, b := newTestLink(1, testKey), newTestLink(2, testKey)
	a.Send(0, []byte("attack at dawn"), false)
	d := a.Drain()[0]
	if bytes.Contains(d.Data, []byte("dawn")) {
		t.Error("the packet is readable")
	}
	for bit := range 8 * len(d.Data) {
		flipped := clone(d)
		flipped.Data[bit/8] ^= 1 << (bit % 8)
		cut := Datagram{Data: bytes.Clone(d.Data[:bit/8]), Path: d.Path}
		for _, bad := range []Datagram{flipped, cut} {
			if _, _, ok := b.Receive(0, bad); ok || len(b.peers.byNode) > 0 {
				t.Fatalf("bit %d: accepted %v, %d senders remembered", bit, ok, len(b.peers.byNode))
			}
		}
	}
	if _, _, ok := b.Receive(0, d); !ok {
		t.Error("the damaged copies spoiled the good one")
	}
}

func TestOneNonceNeverCoversTwoDatagrams(t *testing.T) {
	n := newNetwork(t, 1)
	n.key, n.hears = testKey, chain
	seen := map[string]string{}
	n.tap = func(_ int, d Datagram) {
		nonce := string(append([]byte{byte(flags(d.Data[0]).lane())}, d.Data[prefixSize:sealedHeaderSize]...))
		if other, ok := seen[nonce]; ok && other != string(d.Data) {
			t.Fatalf("%x and %x", other, d.Data)
		}
		seen[nonce] = string(d.Data)
	}
	for range 4 {
		n.setPeers(n.add(v4, v6, 3), 0)
	}
	n.run(5 * second)
	n.reach(second, true)
}

func TestOtherPasswordIsToldOnce(t *testing.T) {
	other := bytes.Repeat([]byte{8}, 32)
	for name, c := range map[string]struct {
		room, newcomer []byte
		unicast        bool
	}{
		"wrong": {testKey, other, false}, "missing": {testKey, nil, false}, "needless": {nil, other, false},
		"wrong, by unicast": {testKey, other, true}, "missing, by unicast": {testKey, nil, true},
	} {
		t.Run(name, func(t *testing.T) {
			n := newNetwork(t, 1)
			n.key = c.room
			n.addMany(2)
			n.run(5 * second)
			var log strings.Builder
			n.key = c.newcomer
			h := n.add()
			h.cfg.Logger = slog.New(slog.NewTextHandler(&log, nil))
			if c.unicast {
				n.hears = onlyUnicast
				n.setPeers(h, 0)
			}
			for _, wait := range []time.Duration{10 * ms, time.Minute} {
				n.run(wait)
				if got := log.String(); strings.Count(got, "WARN") != 1 || !strings.Contains(got, "password") || len(h.got) > 0 {
					t.Fatalf("after %v: %d packets, log %q", wait, len(h.got), got)
				}
			}
		})
	}
}

// record runs a busy sealed mesh with peers, and returns all that it sent.
func record(n *network) (tape []Datagram) {
	n.key, n.hears = testKey, chain
	n.tap = func(_ int, d Datagram) { tape = append(tape, d) }
	n.addPeered(4)
	for range 10 {
		n.reach(500*ms, true)
		n.hosts[0].Probe(n.now)
	}
	n.tap = nil
	return tape
}

const replayer = 200

// replay plays a tape to every host, a datagram a millisecond, and returns how many packets came of it.
func (n *network) replay(tape []Datagram) (delivered int) {
	for _, d := range tape {
		d.Path.Addr = address(replayer, ownPort)
		for _, h := range n.hosts {
			if _, _, ok := h.Receive(n.now, clone(d)); ok {
				delivered++
			}
			n.flush(h)
		}
		n.run(ms)
	}
	return delivered
}

func TestReplayOfThisRunDeliversNothing(t *testing.T) {
	n := newNetwork(t, 1)
	tape := record(n)
	n.hosts[3].dead = true
	n.hosts = n.hosts[:3]
	n.run(time.Hour / 4)
	if got := n.replay(tape); got > 0 {
		t.Errorf("%d packets delivered again", got)
	}
	n.run(8 * second)
	n.wantOneRoom()
}

func TestReplayOfAnEarlierRunCostsLittle(t *testing.T) {
	tape := record(newNetwork(t, 1))
	n := newNetwork(t, 2)
	n.key = testKey
	n.addMany(8)
	n.run(3 * second)
	counts, before := n.unicasts(0), n.frames
	n.replay(tape)
	// Each recorded probe and ping may draw one small answer from each host.
	if cost, heard := n.frames-before, len(tape)*len(n.hosts); cost > heard/3 {
		t.Errorf("%d receptions drew %d datagrams", heard, cost)
	}
	n.run(20 * second)

	clear(counts)
	if got := n.replay(tape); got > 0 || len(counts) > 0 {
		t.Errorf("the second playing delivered %d packets and drew unicast %v", got, counts)
	}
	n.run(20 * second)
	n.wantOneRoom()
	if c := n.measure(time.Minute); c.frames != c.packets {
		t.Errorf("still paying: %+v", c)
	}
}

// A member two hops away is never proven, so only its activity keeps its window.
func TestLongestSilentStrangerIsForgotten(t *testing.T) {
	l, member := newTestLink(1, testKey), newTestLink(2, testKey)
	next := func(from *Link) Datagram {
		from.Send(0, make([]byte, 8), false)
		return clone(from.Drain()[0])
	}
	first, now := next(member), time.Duration(0)
	l.Receive(now, clone(first))
	for i := range 2 * maxUnproven {
		if now += ms; i%(maxUnproven/2) == 1 {
			if _, _, ok := l.Receive(now, clone(first)); ok {
				t.Fatalf("a replay was accepted after %d unproven", i)
			}
			l.Receive(now, next(member))
		}
		l.Receive(now, next(newTestLink(1<<23+i, testKey)))
		l.Drain()
	}
	if n := len(l.peers.byNode); n != maxUnproven {
		t.Errorf("%d senders remembered", n)
	}
}

func TestMissedDatagramBecomesOverdue(t *testing.T) {
	for _, every := range []time.Duration{100 * ms, keepAlive, 3400 * ms} {
		a, b := newTestLink(1, testKey), newTestLink(2, testKey)
		next := func() Datagram {
			a.Send(0, make([]byte, 8), false)
			return clone(a.Drain()[0])
		}
		const overtaken = 10 * second
		b.Receive(overtaken, next())
		late, missed, end := next(), next(), overtaken+3*b.cfg.FailAfter
		b.Receive(overtaken, next())
		if _, _, ok := b.Receive(overtaken+ms, late); !ok {
			t.Error("a late datagram was refused")
		}
		for now := overtaken + every; now < end; now += every {
			b.Receive(now, next())
		}
		if _, _, ok := b.Receive(end, missed); ok {
			t.Errorf("with a datagram every %v, a missed one is still accepted", every)
		}
	}
}

func TestStrangersEvictNoMember(t *testing.T) {
	n := newNetwork(t, 1)
	n.key, n.hears = testKey, chain
	n.addMany(3)
	var old Datagram
	n.tap = func(from int, d Datagram) {
		if from == 0 && old.Data == nil {
			old = d
		}
	}
	n.run(5 * second)
	relay := n.hosts[1]
	for i := range 3 * maxUnproven {
		ghost := newTestLink(1<<23+i, testKey)
		ghost.Send(0, make([]byte, 8), true)
		relay.Receive(n.now, ghost.Drain()[0])
	}
	if _, _, ok := relay.Receive(n.now, old); ok || len(relay.peers.byNode) > maxUnproven+2 {
		t.Errorf("replay accepted: %v; %d senders remembered", ok, len(relay.peers.byNode))
	}
	for _, h := range n.hosts {
		clear(h.got)
	}
	relay.Drain()
	relay.floods = newFloods()
	for range 20 {
		n.wantOneRoom()
		n.run(500 * ms)
	}
}
