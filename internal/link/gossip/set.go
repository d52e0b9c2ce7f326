package gossip

import (
	"encoding/binary"
	"net/netip"
	"slices"
	"time"
)

const (
	maxEntries = 1024
	// tombstoneLife is how long a removal is remembered, and so how long parts
	// of a split room look for each other when no configured peer is left.
	tombstoneLife = 10 * time.Minute
)

// A stamp is a reading of a hybrid logical clock: milliseconds, then 16 bits
// that order the events within one.
type stamp uint64

const (
	logicalBits = 16
	maxStamp    = stamp(1) << 58 // 139 years, which a Duration holds
)

// A clock is a hybrid logical clock (Kulkarni, Demirbas and others). Wall clocks
// are not trusted, so its physical part is the time since our start, moved
// forward to the latest that any other node has shown.
type clock struct {
	ahead stamp
	last  stamp
}

func (c *clock) physical(now time.Duration) stamp {
	return stamp(now.Milliseconds())<<logicalBits + c.ahead
}

// next returns a stamp above all that were returned or seen.
func (c *clock) next(now time.Duration) stamp {
	c.last = max(c.last+1, c.physical(now))
	return c.last
}

func (c *clock) see(now time.Duration, s stamp) {
	c.last = max(c.last, s)
	if whole, physical := s>>logicalBits<<logicalBits, c.physical(now); whole > physical {
		c.ahead += whole - physical
	}
}

func (c *clock) expired(now time.Duration, s stamp) bool {
	return s+stamp(tombstoneLife.Milliseconds())<<logicalBits < c.physical(now)
}

// A record is the last write to one node: its place in the add set or in the remove set.
type record struct {
	node    uint32
	stamp   stamp
	removed bool
	addr    netip.AddrPort
}

// beats orders writes. At equal stamps a removal wins.
func (r record) beats(o record) bool {
	return r.stamp > o.stamp || r.stamp == o.stamp && r.removed && !o.removed
}

const (
	recordRemoved = 1 << 0
	recordIPv6    = 1 << 1

	maxRecordSize = 4 + 8 + 1 + 2 + 16
)

func (r record) append(b []byte) []byte {
	var flags byte
	if r.removed {
		flags |= recordRemoved
	}
	if r.addr.Addr().Is6() {
		flags |= recordIPv6
	}
	b = binary.BigEndian.AppendUint64(binary.BigEndian.AppendUint32(b, r.node), uint64(r.stamp))
	return append(binary.BigEndian.AppendUint16(append(b, flags), r.addr.Port()), r.addr.Addr().AsSlice()...)
}

func parseRecord(b []byte) (r record, rest []byte, ok bool) {
	const fixed = maxRecordSize - 16
	size := 4
	if len(b) >= fixed && b[12]&recordIPv6 != 0 {
		size = 16
	}
	if len(b) < fixed+size {
		return record{}, nil, false
	}
	ip, _ := netip.AddrFromSlice(b[fixed:][:size])
	r = record{
		node: binary.BigEndian.Uint32(b), stamp: stamp(binary.BigEndian.Uint64(b[4:])),
		removed: b[12]&recordRemoved != 0, addr: netip.AddrPortFrom(ip.Unmap(), binary.BigEndian.Uint16(b[13:])),
	}
	return r, b[fixed+size:], r.stamp < maxStamp
}

// localize turns an address as the node at source sees it into ours for it.
func localize(addr, source netip.AddrPort) netip.AddrPort {
	ip := addr.Addr()
	switch {
	case ip.IsLoopback() && !source.Addr().IsLoopback():
		ip = source.Addr()
	case ip.Is6() && ip.IsLinkLocalUnicast():
		ip = ip.WithZone(source.Addr().Zone())
	}
	return netip.AddrPortFrom(ip, addr.Port())
}

// dialable reports whether addr can be one host's socket.
func dialable(addr netip.AddrPort) bool {
	ip := addr.Addr()
	return addr.Port() != 0 && (ip.IsGlobalUnicast() || ip.IsLoopback() || ip.IsLinkLocalUnicast())
}

// An entry is a record and what we are doing about it.
type entry struct {
	record
	learned time.Duration
	news    bool // not yet gossiped
	dials   int
	dialAt  time.Duration
}

// A set is the last-write-wins set of nodes. Merging is commutative,
// associative and idempotent, so all who have seen the same writes agree.
type set struct {
	clock   clock
	byNode  map[uint32]*entry
	entries []*entry // in order of arrival
	digest  uint32
}

// term is what a record adds to the digest. Addresses differ by observer and stay out.
func (r record) term() uint32 {
	x := (uint64(r.stamp)*0x9e3779b97f4a7c15 ^ uint64(r.node)) * 0xbf58476d1ce4e5b9
	if r.removed {
		x = ^x
	}
	return uint32((x ^ x>>29) * 0x94d049bb133111eb >> 32)
}

// write adds or removes a node as of now.
func (s *set) write(now time.Duration, node uint32, addr netip.AddrPort, removed bool) {
	s.merge(now, record{node: node, stamp: s.clock.next(now), removed: removed, addr: addr})
}

// merge takes a write, and reports whether it changed the set.
func (s *set) merge(now time.Duration, r record) bool {
	s.clock.see(now, r.stamp)
	e := s.byNode[r.node]
	switch {
	case e != nil && !r.beats(e.record):
		return false
	case e != nil:
		s.digest -= e.term()
	case r.removed && s.clock.expired(now, r.stamp), !s.makeRoom():
		return false
	default:
		e = new(entry)
		if s.byNode == nil {
			s.byNode = make(map[uint32]*entry)
		}
		s.byNode[r.node], s.entries = e, append(s.entries, e)
	}
	if e.addr != r.addr || e.removed != r.removed {
		*e = entry{learned: now, dialAt: now}
	}
	e.record, e.news = r, true
	s.digest += r.term()
	return true
}

// makeRoom gives up the oldest tombstone if the set is full.
func (s *set) makeRoom() bool {
	if len(s.entries) < maxEntries {
		return true
	}
	var oldest *entry
	for _, e := range s.entries {
		if e.removed && (oldest == nil || e.stamp < oldest.stamp) {
			oldest = e
		}
	}
	s.forget(func(e *entry) bool { return e == oldest })
	return oldest != nil
}

func (s *set) expire(now time.Duration) {
	s.forget(func(e *entry) bool { return e.removed && s.clock.expired(now, e.stamp) })
}

func (s *set) forget(drop func(*entry) bool) {
	s.entries = slices.DeleteFunc(s.entries, func(e *entry) bool {
		if !drop(e) {
			return false
		}
		s.digest -= e.term()
		delete(s.byNode, e.node)
		return true
	})
}

// live returns a node's entry if it is in the add set.
func (s *set) live(node uint32) *entry {
	if e := s.byNode[node]; e != nil && !e.removed {
		return e
	}
	return nil
}
