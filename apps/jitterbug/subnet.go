package jitterbug

import (
	"math/rand/v2"
	"net/netip"
	"time"
)

const (
	trInterval = 50 * time.Millisecond
	trCount    = 4
	trRound    = trCount * trInterval

	announceEvery = 3 * time.Second
)

// A network is UDP and TCP, as a subnet uses them.
type network interface {
	broadcast(m message) // the sender hears it too
	reply(to netip.AddrPort, m message)
	open(to netip.AddrPort) stream
	send(s stream, m message)
	abort(s stream)
}

// A subnet is a node on the native carrier, where only timeouts can tell that
// the token is gone. It adds token_restore to the ring.
type subnet struct {
	ring
	network
	port uint16 // for TCP

	round     int           // of token_restore, 1 or 2, while an orphan
	asked     int           // TR1s sent in this round
	next      time.Duration // the next step of the round, or the next attempt
	objection int32         // the greatest id that a TR2 of this round carried, or our own
	refused   time.Duration // when a round last failed without finding a leader
	announce  time.Duration // when to show ourselves again
}

func newSubnet(cfg Config, random *rand.Rand, net network, port uint16) *subnet {
	s := &subnet{network: net, port: port, refused: -1, announce: announceEvery}
	s.ring = newRing(cfg, random, s)
	s.lost(0)
	return s
}

func (s *subnet) lost(now time.Duration) {
	s.enter(now, Orphan, Status{})
	s.startRound(now, 1)
}

func (s *subnet) startRound(now time.Duration, round int) {
	s.round, s.asked, s.next, s.objection = round, 0, now, -s.token
}

// signed is our token id as the wire has it. Ids are compared in this form, so
// a holder outranks everybody.
func (s *subnet) signed() int32 {
	if s.state == Leader {
		return s.token
	}
	return -s.token
}

// hear takes a datagram.
func (s *subnet) hear(from netip.AddrPort, m message) {
	switch {
	case m.kind == tr1:
		// Our own broadcasts put us on the list, under the addresses that others see.
		s.nodes.remember(node{m.host, netip.AddrPortFrom(from.Addr().WithZone(""), m.port)})
		if m.host != s.host && s.signed() >= m.token {
			s.reply(from, message{kind: tr2, token: s.signed()})
		}
	case m.kind == tr2 && s.state == Orphan:
		s.objection = max(s.objection, m.token)
	}
}

// tick does what is due, and returns when it is next needed. It follows every input.
func (s *subnet) tick(now time.Duration) time.Duration {
	for s.deadline() <= now {
		switch s.state {
		case Leader:
			s.tickLeader(now)
		case Waiter:
			s.lost(now)
		case Orphan:
			s.restore(now)
		}
	}
	// Two rings that both work would never hear of each other, since only orphans
	// ask. So each node sends a TR1 that outranks all but a leader, and is remembered.
	if now >= s.announce {
		s.announce = now + announceEvery
		s.broadcast(message{kind: tr1, token: -1, host: s.host, port: s.port})
	}
	return min(s.deadline(), s.announce)
}

func (s *subnet) deadline() time.Duration {
	switch {
	case s.state == Leader:
		return s.due
	case s.state == Orphan, s.since == s.refused:
		return s.next
	}
	return s.since + s.renewTimeout()
}

// renewTimeout allows for two laps and two silent candidates. The list also
// holds the dead, so only so many count; asking too early is merely answered.
func (s *subnet) renewTimeout() time.Duration {
	return 2*passTimeout + 2*time.Duration(min(s.size(), 16))*s.cfg.Hold
}

// restore takes one step of token_restore.
func (s *subnet) restore(now time.Duration) {
	switch {
	case s.asked < trCount:
		s.broadcast(message{kind: tr1, token: -s.token, host: s.host, port: s.port})
		s.asked++
		s.next = now + trInterval
	case s.objection > 0:
		s.enter(now, Waiter, Status{})
	case s.objection > -s.token:
		// Nobody leads, and whoever outranks us may yet lose its own second round.
		s.enter(now, Waiter, Status{})
		s.refused, s.next = now, now+trRound+time.Duration(s.rand.Int64N(int64(trRound)))
	case s.round == 1:
		s.token = s.draw()
		s.startRound(now, 2)
	default:
		s.lead(now, false)
	}
}
