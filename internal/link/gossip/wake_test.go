package gossip

import (
	"iter"
	"maps"
	"math/rand/v2"
	"net/netip"
	"testing"
	"time"

	"github.com/clique-mesh/clique/internal/link/frame"
)

const neighbour = 2

// A silentLink has one proven neighbour, last heard at time 0, and keeps what was last sent to each address.
type silentLink map[netip.AddrPort]pingBody

func (l silentLink) Unicast(_ time.Duration, to netip.AddrPort, frames []byte) {
	_, body, _, _ := frame.Next(frames)
	l[to], _ = parsePingBody(body)
}

func (silentLink) Broadcast(time.Duration, []byte) {}

func (silentLink) LastHeard(uint32) (direct, multicast time.Duration) { return 0, 0 }

func (silentLink) Proven() iter.Seq2[uint32, netip.AddrPort] {
	return maps.All(map[uint32]netip.AddrPort{neighbour: somewhere})
}

func TestOnlyTheAnswerToOurCheckIsFollowed(t *testing.T) {
	shared, elsewhere := netip.AddrPortFrom(somewhere.Addr(), 24287), netip.MustParseAddrPort("192.0.2.9:7000")
	for name, tt := range map[string]struct {
		tokenOf, from    netip.AddrPort
		after            time.Duration
		proven, followed bool
	}{
		"asked at its own port":    {somewhere, somewhere, 0, true, true},
		"asked at the shared port": {shared, somewhere, 0, true, true},
		"without a token":          {elsewhere, somewhere, 0, true, false},
		"from another host":        {somewhere, elsewhere, 0, true, false},
		"too late":                 {somewhere, somewhere, time.Minute, true, false},
		"from a stranger":          {somewhere, somewhere, 0, false, false},
	} {
		link, now := silentLink{}, 6*time.Second
		g := New(Config{Self: 1, FailAfter: slowest, Link: link, Rand: rand.New(rand.NewPCG(1, 1))})
		g.SetSeeds(0, nil, shared.Port())
		g.Watch(0)
		if g.Tick(now); len(link) != 2 {
			t.Fatalf("the silent neighbour was checked at %v", link)
		}
		now += tt.after
		_, ack, _, _ := frame.Next(g.appendBody(now, nil, frame.Ack, link[tt.tokenOf].token, neighbour, flagCheck))
		g.Handle(now, neighbour, tt.from, tt.proven, frame.Ack, ack)
		if followed := len(g.checks) > 0; followed != tt.followed {
			t.Errorf("%s: followed is %t", name, followed)
		}
	}
}
