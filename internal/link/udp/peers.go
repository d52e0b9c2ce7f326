package udp

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"
)

const (
	maxPeers        = 1024
	addressesByName = 32
	firstLookup     = time.Second // how long Open waits for names
	lookupTimeout   = 10 * time.Second
	lookupSoonest   = time.Second // after a failure, doubling
	lookupEvery     = time.Minute
)

// A peer is one entry of Config.Peers.
type peer struct {
	name  string // empty for a literal address
	port  uint16
	addrs []netip.AddrPort // the last good answer
}

// peerList keeps the peers' addresses current.
type peerList struct {
	network  string // "ip", "ip4" or "ip6"
	lookup   func(ctx context.Context, network, host string) ([]netip.Addr, error)
	warnings *warnings
	changed  chan struct{}

	mu    sync.Mutex // guards each addrs
	peers []peer
}

func parsePeers(cfg Config, w *warnings) (*peerList, error) {
	if len(cfg.Peers) > maxPeers {
		return nil, badConfig("%d peers are more than %d", len(cfg.Peers), maxPeers)
	}
	l := &peerList{network: "ip", lookup: net.DefaultResolver.LookupNetIP, warnings: w, changed: make(chan struct{}, 1)}
	if !cfg.IPv6 {
		l.network = "ip4"
	} else if !cfg.IPv4 {
		l.network = "ip6"
	}
	for _, text := range cfg.Peers {
		p, err := parsePeer(text, cfg)
		if err != nil {
			return nil, badConfig("peer %q: %v", text, err)
		}
		l.peers = append(l.peers, p)
	}
	return l, nil
}

func parsePeer(text string, cfg Config) (peer, error) {
	host, port := text, uint16(cfg.Port)
	if h, p, err := net.SplitHostPort(text); err == nil {
		n, err := strconv.ParseUint(p, 10, 16)
		if err != nil || n == 0 {
			return peer{}, errors.New("the port is not between 1 and 65535")
		}
		host, port = h, uint16(n)
	} else if strings.HasPrefix(text, "[") && strings.HasSuffix(text, "]") {
		host = text[1 : len(text)-1]
	}
	addr, err := netip.ParseAddr(host)
	addr = addr.Unmap()
	switch {
	case err != nil && isHostName(host):
		return peer{name: host, port: port}, nil
	case err != nil:
		return peer{}, errors.New("not a host name or an address, with or without :PORT")
	case addr.IsMulticast() || addr.IsUnspecified():
		return peer{}, errors.New("not the address of one host")
	case addr.Is4() && !cfg.IPv4 || addr.Is6() && !cfg.IPv6:
		return peer{}, errors.New("an " + FamilyName(addr.Is6()) + " address, but only " + FamilyName(addr.Is4()) + " is in use")
	}
	if addr, err = withZoneName(addr); err != nil {
		return peer{}, err
	}
	return peer{addrs: []netip.AddrPort{netip.AddrPortFrom(addr, port)}}, nil
}

// withZoneName writes a zone as it will stand in the peer's replies: by name,
// and only on a link-local address.
func withZoneName(addr netip.Addr) (netip.Addr, error) {
	if !needsZone(addr) {
		return addr.WithZone(""), nil
	}
	if addr.Zone() == "" {
		return addr, errors.New("a link-local address needs its interface, as in " + addr.String() + "%eth0")
	}
	index, err := strconv.Atoi(addr.Zone())
	if err != nil {
		return addr, nil //nolint:nilerr // it is a name already
	}
	all, _, _ := listDevices() // without a list, no interface has that number
	if i := slices.IndexFunc(all, func(d device) bool { return d.Index == index }); i >= 0 {
		return addr.WithZone(all[i].Name), nil
	}
	return addr, fmt.Errorf("no interface has the number %d", index)
}

func needsZone(a netip.Addr) bool { return a.Is6() && a.IsLinkLocalUnicast() }

// isHostName refuses a mistyped IPv4 address too, by its last label.
func isHostName(host string) bool {
	labels := strings.Split(strings.TrimSuffix(host, "."), ".")
	foreign := func(r rune) bool {
		return !strings.ContainsRune("abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789-_", r)
	}
	for _, label := range labels {
		if label == "" || len(label) > 63 || label[0] == '-' || strings.ContainsFunc(label, foreign) {
			return false
		}
	}
	return len(host) <= 254 && strings.Trim(labels[len(labels)-1], "0123456789") != ""
}

// start resolves names for as long as life lasts. It waits briefly for the
// first answers, so that the member's first look for others includes them.
func (l *peerList) start(ctx, life context.Context, tasks *sync.WaitGroup) error {
	var first sync.WaitGroup
	for i := range l.peers {
		if p := &l.peers[i]; p.name != "" {
			first.Add(1)
			tasks.Go(func() { l.follow(life, p, sync.OnceFunc(first.Done)) })
		}
	}
	answered := make(chan struct{})
	tasks.Go(func() { first.Wait(); close(answered) })
	select {
	case <-answered:
	case <-time.After(firstLookup):
	case <-ctx.Done():
	}
	return ctx.Err()
}

func (l *peerList) follow(life context.Context, p *peer, tried func()) {
	retry := lookupSoonest
	for {
		wait := lookupEvery
		if err := l.resolve(life, p); err == nil {
			retry = lookupSoonest
		} else if life.Err() == nil {
			l.warnings.add("cannot resolve a peer", p.name, err)
			wait, retry = retry, min(2*retry, lookupEvery)
		}
		tried()
		select {
		case <-life.Done():
			return
		case <-time.After(wait):
		}
	}
}

// resolve keeps the old addresses if it fails: the name server is often the first thing to go.
func (l *peerList) resolve(life context.Context, p *peer) error {
	ctx, cancel := context.WithTimeout(life, lookupTimeout)
	defer cancel()
	found, err := l.lookup(ctx, l.network, p.name)
	if dns, ok := errors.AsType[*net.DNSError](err); ok && !dns.IsNotFound {
		return errors.New("no answer from a name server") // the detail names a fresh port each time
	} else if err != nil {
		return err
	}
	var addrs []netip.AddrPort
	for _, a := range found {
		if a = a.Unmap(); !a.IsMulticast() && !a.IsUnspecified() {
			addrs = append(addrs, netip.AddrPortFrom(a, p.port))
		}
	}
	if len(addrs) > addressesByName { // the resolver lists the likeliest first
		l.warnings.add("cannot try every address of a peer", p.name, fmt.Errorf("it has more than %d", addressesByName))
		addrs = addrs[:addressesByName]
	}
	slices.SortFunc(addrs, netip.AddrPort.Compare)
	l.mu.Lock()
	defer l.mu.Unlock()
	if !slices.Equal(addrs, p.addrs) {
		p.addrs = addrs
		nudge(l.changed)
	}
	return nil
}

func (l *peerList) addresses() []netip.AddrPort {
	l.mu.Lock()
	defer l.mu.Unlock()
	var all []netip.AddrPort
	for _, p := range l.peers {
		all = append(all, p.addrs...)
	}
	slices.SortFunc(all, netip.AddrPort.Compare)
	return slices.Compact(all)
}

func (l *peerList) has(addr netip.AddrPort) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	return slices.ContainsFunc(l.peers, func(p peer) bool { return slices.Contains(p.addrs, addr) })
}

// nudge leaves a signal in a channel of one place.
func nudge(c chan<- struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}
