package udp

import (
	"bytes"
	"encoding/binary"
	"net"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/clique-mesh/clique/internal/link"
	"github.com/clique-mesh/clique/internal/link/pace"
)

// hostGroup reaches the members on this host, through loopback.
var hostGroup = netip.MustParseAddr("239.255.254.2")

const (
	handOversPerSecond = 500
	punchesPerSecond   = 100 // answers to redirects, which anybody can forge in a peer's name
	maxCallers         = 32
	redirectEvery      = 500 * time.Millisecond // to one caller, at most
)

// A sharedPort looks after unicast to the shared port, which is how a member with
// only --peer HOST makes first contact. Two things stand in that member's way.
//
// The system gives such a datagram to just one of the sockets on the port,
// perhaps that of another room. So whoever gets it hands it over to the rest.
//
// The answer comes from the member's own port, which the caller's firewall or
// NAT does not expect. So a redirect goes ahead from the shared port and names the
// other, and the caller sends an empty datagram there, which punches a hole.
type sharedPort struct {
	socket   *socket // sends to hostGroup; nil without IPv4 or loopback
	loopback int
	owed     atomic.Bool // some caller is owed a redirect

	mu                 sync.Mutex
	opened             time.Time
	handOvers, punches pace.Limit
	callers            [maxCallers]caller
	oldest             int
}

// A caller is an address that has written to the shared port.
type caller struct {
	addr       netip.AddrPort
	owed       bool
	redirected time.Time
}

func (p *sharedPort) open(f *family) {
	p.opened = time.Now()
	p.handOvers = pace.Limit{Every: time.Second / handOversPerSecond, Burst: handOversPerSecond}
	p.punches = pace.Limit{Every: time.Second / punchesPerSecond, Burst: punchesPerSecond}

	all, err := net.Interfaces()
	i := slices.IndexFunc(all, func(ifi net.Interface) bool { return ifi.Flags&net.FlagLoopback != 0 })
	if f == nil || err != nil || i < 0 {
		return
	}
	if s := f.first; s.SetMulticastInterface(&all[i]) == nil && s.join(&all[i], hostGroup) == nil {
		p.socket, p.loopback = s, all[i].Index
	}
}

// admit sorts out what is not the room's multicast. It appends what is meant for the Receiver.
func (c *Carrier) admit(batch []link.Datagram, f *family, s *socket, a *arrival, path link.Path) []link.Datagram {
	first := len(batch)
	batch = a.split(batch, path)
	kept := batch[:first]
	for _, d := range batch[first:] {
		switch {
		case a.to == hostGroup:
			by, inner, ok := parseHandOver(d.Data)
			if !ok || a.ifindex != c.shared.loopback || by == f.own.port || c.familyOf(inner.Path.Addr.Addr()) == nil {
				continue
			}
			d = inner
			c.shared.called(d.Path.Addr)
		case s != f.own:
			c.shared.called(d.Path.Addr)
			c.handOver(d)
		default:
			if port, ok := parseRedirect(d.Data); ok {
				if slices.Contains(c.peers.addresses(), path.Addr) && c.shared.allow(&c.shared.punches) {
					f.own.punch(netip.AddrPortFrom(path.Addr.Addr(), port))
				}
				continue
			}
		}
		kept = append(kept, d)
	}
	return kept
}

func (c *Carrier) handOver(d link.Datagram) {
	if p := &c.shared; p.socket != nil && len(d.Data) <= link.MaxDatagram && p.allow(&p.handOvers) {
		p.socket.sendTo(appendHandOver(nil, c.v4.own.port, d), netip.AddrPortFrom(hostGroup, c.v4.port))
	}
}

func (p *sharedPort) allow(l *pace.Limit) bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	return l.Allow(time.Since(p.opened))
}

// called notes a caller. It gets its redirect only if the link answers it, so the
// carrier never speaks to an address that the link would ignore.
func (p *sharedPort) called(from netip.AddrPort) {
	p.mu.Lock()
	defer p.mu.Unlock()
	i := slices.IndexFunc(p.callers[:], func(c caller) bool { return c.addr == from })
	if i < 0 {
		i, p.oldest = p.oldest, (p.oldest+1)%maxCallers
		p.callers[i] = caller{addr: from}
	}
	if time.Since(p.callers[i].redirected) >= redirectEvery {
		p.callers[i].owed = true
		p.owed.Store(true)
	}
}

// redirect tells a caller the own port, if it is owed that.
func (p *sharedPort) redirect(f *family, to netip.AddrPort) {
	if !p.owed.Load() {
		return
	}
	p.mu.Lock()
	i := slices.IndexFunc(p.callers[:], func(c caller) bool { return c.owed && c.addr == to })
	if i >= 0 {
		p.callers[i] = caller{addr: to, redirected: time.Now()}
		p.owed.Store(slices.ContainsFunc(p.callers[:], func(c caller) bool { return c.owed }))
	}
	p.mu.Unlock()
	if i >= 0 {
		f.first.sendTo(encodeRedirect(f.own.port), to)
	}
}

// sendTo sends from a shared socket. A failure is loss.
func (s *socket) sendTo(data []byte, to netip.AddrPort) {
	if s.SetWriteDeadline(time.Now().Add(bufferWait)) == nil {
		_, _ = s.WriteToUDPAddrPort(data, to)
	}
}

// punch sends an empty datagram, which no carrier passes on. It leaves the
// deadline alone, because that belongs to the writer.
func (s *socket) punch(to netip.AddrPort) { _, _ = s.WriteToUDPAddrPort(nil, to) }

// A redirect is redirectPrefix and a port. It is shorter than any datagram of package link.
const redirectPrefix = "knk\x01"

func encodeRedirect(port uint16) []byte {
	return binary.BigEndian.AppendUint16([]byte(redirectPrefix), port)
}

func parseRedirect(b []byte) (port uint16, ok bool) {
	if len(b) != len(redirectPrefix)+2 || !bytes.HasPrefix(b, []byte(redirectPrefix)) {
		return 0, false
	}
	return binary.BigEndian.Uint16(b[len(redirectPrefix):]), true
}

// A hand-over is a version, the own port of the member that hands over, the
// length of the caller's address, that address as text, and the datagram.
const handOverVersion = 1

func appendHandOver(b []byte, by uint16, d link.Datagram) []byte {
	from := d.Path.Addr.String()
	b = binary.BigEndian.AppendUint16(append(b, handOverVersion), by)
	return append(append(append(b, byte(len(from))), from...), d.Data...)
}

func parseHandOver(b []byte) (by uint16, d link.Datagram, ok bool) {
	if len(b) < 4 || b[0] != handOverVersion || len(b) <= 4+int(b[3]) {
		return 0, d, false
	}
	end := 4 + int(b[3])
	from, err := netip.ParseAddrPort(string(b[4:end]))
	d = link.Datagram{Data: b[end:], Path: link.Path{Addr: from}}
	return binary.BigEndian.Uint16(b[1:]), d, err == nil && !from.Addr().Is4In6()
}
