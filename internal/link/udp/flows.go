package udp

import (
	"bytes"
	"net/netip"
	"sync"
	"time"

	"github.com/hashicorp/golang-lru/v2/simplelru"

	"github.com/clique-mesh/clique/internal/link/pace"
)

const (
	maxFlows = 1024
	maxHeld  = 2 // answers to one caller

	// holdFor is shorter than a caller's first retry, which so draws an answer
	// even if the caller never says that it has punched.
	holdFor = 40 * time.Millisecond
	// A caller that has gone on calling for giveUpAfter cannot reach the own port. That
	// is its third call, whose answer comes while a newcomer still looks for others. After the
	// fourth, it might have to wait for a keep-alive.
	giveUpAfter = 100 * time.Millisecond
	// Redirects are this far apart, and further as a call lasts.
	redirectSoonest, redirectLatest = 100 * time.Millisecond, time.Minute
	// One in so many unanswered writes comes with an offer. The first is sent after about a second.
	offerEvery, firstOffer = 8, 5
	// recently is how long a datagram shows that its path works.
	recently = 2 * time.Second
)

// A flow is the unicast between this member and one remote address. A stateful
// firewall or a NAT lets in only what mirrors an earlier datagram, in both
// addresses and both ports, so a flow remembers what to mirror.
type flow struct {
	local  netip.Addr    // the address that the remote end last wrote to
	heard  time.Duration // when it did
	direct time.Duration // when it last reached the own port
	call   *call         // set while it reaches only the shared port

	sent       time.Duration // when we last wrote to it
	unanswered int           // writes since it last sent anything
	ownPort    uint16        // if not 0, where its redirect sends our next datagram
	redirected time.Duration // when that came
}

// A call is a run of datagrams to the shared port.
type call struct {
	first, last time.Duration
	redirectAt  time.Duration
	punched     bool // the caller has said so
	held        [][]byte
}

// A way says how to write to a remote address just now.
type way struct {
	to       netip.AddrPort
	source   netip.Addr // invalid if the system is to choose
	redirect bool       // a redirect goes first
	offer    bool       // so does one that nobody has asked for, if this is a configured peer
	held     bool       // the flow has kept the datagrams
	shared   bool       // they leave from the shared port
}

// flows is the table of flows. It reads no clock, and is safe from any goroutine.
type flows struct {
	mu         sync.Mutex
	byRemote   *simplelru.LRU[netip.AddrPort, *flow]
	renumbered time.Duration // when the host's addresses last changed
}

func newFlows() *flows {
	table, _ := simplelru.NewLRU[netip.AddrPort, *flow](maxFlows, nil) // fails only for a size below 1
	return &flows{byRemote: table}
}

func (t *flows) get(remote netip.AddrPort) *flow {
	f, ok := t.byRemote.Get(remote)
	if !ok {
		f = &flow{heard: pace.LongAgo, direct: pace.LongAgo, sent: pace.LongAgo, redirected: pace.LongAgo}
		t.byRemote.Add(remote, f)
	}
	return f
}

// reached notes a datagram at the own port, and returns the answers that waited for it.
func (t *flows) reached(now time.Duration, remote netip.AddrPort, local netip.Addr) (held [][]byte) {
	t.mu.Lock()
	defer t.mu.Unlock()
	f := t.get(remote)
	if f.call != nil {
		held = f.call.held
	}
	f.local, f.heard, f.direct, f.call, f.unanswered = local, now, now, nil, 0
	return held
}

// called notes a datagram at the shared port. Local is invalid if it is not known.
func (t *flows) called(now time.Duration, remote netip.AddrPort, local netip.Addr) {
	t.mu.Lock()
	defer t.mu.Unlock()
	f := t.get(remote)
	if f.unanswered = 0; local.IsValid() {
		f.local, f.heard = local, now
	}
	if now-f.direct < recently {
		return
	}
	if f.call == nil {
		f.call = &call{first: now}
	}
	f.call.last = now
}

// punched notes that a caller has opened its side, and returns the answers that waited for it.
func (t *flows) punched(remote netip.AddrPort) (held [][]byte, local netip.Addr) {
	t.mu.Lock()
	defer t.mu.Unlock()
	f, ok := t.byRemote.Peek(remote)
	if !ok || f.call == nil {
		return nil, local
	}
	held, f.call.held, f.call.punched = f.call.held, nil, true
	return held, f.local
}

// redirected notes a redirect, and reports whether it comes from an address
// that we have just written to. It also returns the source that we used.
func (t *flows) redirected(now time.Duration, remote netip.AddrPort, port uint16) (source netip.Addr, ok bool) {
	t.mu.Lock()
	defer t.mu.Unlock()
	f, ok := t.byRemote.Peek(remote)
	if !ok || now-f.sent > recently {
		return source, false
	}
	// A NAT may give the punch another port than the call. If no answer comes,
	// a datagram that the other end can answer shows it that port. The calls
	// after that one stay at the shared port, which is the last resort.
	if now-max(f.heard, f.redirected) > recently {
		f.ownPort, f.redirected = port, now
	}
	return t.source(now, f), true
}

// renumber notes that the host's addresses have changed.
func (t *flows) renumber(now time.Duration) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.renumbered = now
}

// source gives up an address that has not worked since the host's network changed.
func (t *flows) source(now time.Duration, f *flow) netip.Addr {
	if f.heard < t.renumbered && now-f.heard > recently {
		return netip.Addr{}
	}
	return f.local
}

// wayTo plans a write. A caller gets its redirect only here, so the carrier
// never speaks to an address that the link would ignore.
func (t *flows) wayTo(now time.Duration, remote netip.AddrPort, payloads [][]byte) way {
	t.mu.Lock()
	defer t.mu.Unlock()
	f := t.get(remote)
	w := way{to: remote, source: t.source(now, f)}
	if f.ownPort != 0 && now-f.redirected < recently && f.heard < f.redirected {
		w.to = netip.AddrPortFrom(remote.Addr(), f.ownPort)
	}
	f.sent, f.ownPort, f.unanswered = now, 0, (f.unanswered+1)%offerEvery
	w.offer = f.unanswered == firstOffer
	c := f.call
	if c == nil {
		return w
	}
	if w.redirect = c.last >= c.redirectAt; w.redirect {
		c.redirectAt = now + min(max(now-c.first, redirectSoonest), redirectLatest)
	}
	w.shared = c.last-c.first >= giveUpAfter
	if w.held = !c.punched && now-c.first < holdFor; !w.held {
		c.held = nil
		return w
	}
	for _, p := range payloads[:min(len(payloads), maxHeld-len(c.held))] {
		c.held = append(c.held, bytes.Clone(p))
	}
	return w
}
