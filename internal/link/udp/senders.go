package udp

import (
	"maps"
	"net/netip"
	"slices"
	"sync"
	"time"
)

const (
	maxSenders = 512
	// senderLife is how long a sender counts while others are heard and it is not.
	senderLife = 30 * time.Second
)

// senders is the other hosts' members whose multicast a segment hears. They
// decide its source address: a host with a reverse-path filter and no gateway
// drops whatever comes from outside its subnets.
type senders struct {
	subnets []netip.Prefix // our address in each, the best first; none where the system chooses

	mu      sync.Mutex
	heard   map[netip.AddrPort]time.Duration
	sources []netip.Addr // replaced, never changed
	turn    int
}

func newSenders(i Interface) *senders {
	s := &senders{heard: make(map[netip.AddrPort]time.Duration)}
	if i.IPv6 {
		return s // a link-local source is in everybody's subnet
	}
	// Linux lists link-local addresses first, but few hosts have a route to them.
	for _, linkLocal := range []bool{false, true} {
		for _, p := range i.Addrs {
			known := func(q netip.Prefix) bool { return q.Masked() == p.Masked() }
			if p.Addr().IsLinkLocalUnicast() == linkLocal && !slices.ContainsFunc(s.subnets, known) {
				s.subnets = append(s.subnets, p)
			}
		}
	}
	return s
}

func (s *senders) hear(now time.Duration, from netip.AddrPort) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if _, known := s.heard[from]; known {
		s.heard[from] = now
	} else if len(s.heard) < maxSenders {
		s.heard[from] = now
		s.chooseSources()
	}
}

// expire forgets those who have gone, and returns a copy of the rest.
func (s *senders) expire() map[netip.AddrPort]time.Duration {
	s.mu.Lock()
	defer s.mu.Unlock()
	if len(s.heard) == 0 {
		return nil
	}
	latest := slices.Max(slices.Collect(maps.Values(s.heard)))
	maps.DeleteFunc(s.heard, func(_ netip.AddrPort, at time.Duration) bool { return latest-at > senderLife })
	s.chooseSources()
	return maps.Clone(s.heard)
}

// chooseSources picks the best subnet of each sender. One that sends from
// several addresses is known by its port.
func (s *senders) chooseSources() {
	if len(s.subnets) < 2 {
		return
	}
	best := make(map[uint16]int)
	for from := range s.heard {
		i := max(slices.IndexFunc(s.subnets, func(p netip.Prefix) bool { return p.Contains(from.Addr()) }), 0)
		if other, ok := best[from.Port()]; !ok || i < other {
			best[from.Port()] = i
		}
	}
	s.sources = nil
	for _, i := range slices.Compact(slices.Sorted(maps.Values(best))) {
		s.sources = append(s.sources, s.subnets[i].Addr())
	}
}

// appendSources appends an address for each copy of the next write. Until
// somebody is heard, the subnets take turns.
func (s *senders) appendSources(list []netip.Addr) []netip.Addr {
	switch len(s.subnets) {
	case 0:
		return append(list, netip.Addr{})
	case 1:
		return append(list, s.subnets[0].Addr())
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if len(s.sources) > 0 {
		return append(list, s.sources...)
	}
	list = append(list, s.subnets[s.turn].Addr())
	s.turn = (s.turn + 1) % len(s.subnets)
	return list
}
