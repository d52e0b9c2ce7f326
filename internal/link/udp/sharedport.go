package udp

import (
	"bytes"
	"encoding/binary"
	"net/netip"
	"sync"
	"time"

	"github.com/clique-mesh/clique/internal/link"
	"github.com/clique-mesh/clique/internal/link/pace"
)

// A member with only --peer HOST makes first contact at the shared port, and is
// answered from the own port, which its firewall or NAT does not expect. So the
// two punch a hole (Ford, Srisuresh and Kegel, 2005), and the order matters:
//
//  1. The called member holds its answer, and names its own port in a redirect.
//  2. The caller sends an empty datagram there, and returns the redirect.
//  3. The answer goes out. Any sooner, it would take the caller's port on a NAT.
//
// Where no hole can be punched, the answers leave from the shared port.
//
// Two members that name each other get through even if both shared ports are
// closed. Each offers a silent peer its redirect unasked, from shared port to
// shared port, and those offers mirror each other.

// punchesPerSecond bounds the answers to redirects, which anybody can forge.
const punchesPerSecond = 100

// A limit is a [pace.Limit] that is safe from any goroutine.
type limit struct {
	mu sync.Mutex
	pace.Limit
}

func perSecond(n int) *limit {
	return &limit{Limit: pace.Limit{Every: time.Second / time.Duration(n), Burst: n}}
}

func (l *limit) allow(now time.Duration) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.Allow(now)
}

// admit sorts out what is not the room's multicast. It appends what is meant for the Receiver.
func (c *Carrier) admit(now time.Duration, batch []link.Datagram, f *family, s *socket, a *arrival, path link.Path) []link.Datagram {
	if s == f.own {
		if port, ok := parseRedirect(a.data); ok {
			c.punch(now, path.Addr, port)
			return batch
		}
		c.sendHeld(path.Addr, a.to, c.flows.reached(now, path.Addr, a.to))
		return a.split(batch, path)
	}
	first := len(batch)
	batch = a.split(batch, path)
	kept := batch[:first]
	for _, d := range batch[first:] {
		call := handOver{caller: d.Path.Addr, called: a.to, data: d.Data}
		if a.to != hostGroup {
			c.handOver(now, call)
		} else if call = c.takeOver(a, d.Data); !call.caller.IsValid() {
			continue
		}
		if c.answerable(now, call) {
			kept = append(kept, link.Datagram{Data: call.data, Path: link.Path{Addr: call.caller}})
		}
	}
	return kept
}

// answerable takes what came to the shared port, and reports whether it is for the link.
func (c *Carrier) answerable(now time.Duration, call handOver) bool {
	f := c.familyOf(call.caller.Addr())
	if f == nil {
		return false
	}
	if port, ok := parseRedirect(call.data); ok {
		if port == f.own.port {
			held, local := c.flows.punched(call.caller)
			c.sendHeld(call.caller, local, held)
		} else if c.peers.has(call.caller) {
			c.punch(now, call.caller, port)
		}
		return false
	}
	c.flows.called(now, call.caller, call.called)
	return len(call.data) > 0
}

// punch follows a redirect. No carrier passes the empty datagram on.
func (c *Carrier) punch(now time.Duration, called netip.AddrPort, port uint16) {
	if source, ok := c.flows.redirected(now, called, port); ok && c.punches.allow(now) {
		c.sendFromOwn(netip.AddrPortFrom(called.Addr(), port), source, nil)
		c.sendFromOwn(called, source, encodeRedirect(port))
	}
}

func (c *Carrier) sendHeld(caller netip.AddrPort, source netip.Addr, held [][]byte) {
	for _, data := range held {
		c.sendFromOwn(caller, source, data)
	}
}

// sendFromOwn sends beside the writer, and leaves the socket's deadline to it. A failure is loss.
func (c *Carrier) sendFromOwn(addr netip.AddrPort, source netip.Addr, data []byte) {
	if to, ok := c.table.Load().unicast(addr, source); ok {
		_ = c.familyOf(addr.Addr()).own.send(to, data)
	}
}

// sendShared sends from the shared port. A failure is loss.
func (f *family) sendShared(to destination, payloads ...[]byte) {
	for _, p := range payloads {
		if f.first.sendWithin(bufferWait, to, p) != nil {
			return
		}
	}
}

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
