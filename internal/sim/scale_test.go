package sim

import (
	"bytes"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/clique-mesh/clique/internal/testbed/tier"
	"github.com/clique-mesh/clique/internal/wire"
)

// The simulator itself refuses any datagram above link.MaxDatagram.
func TestFullRoom(t *testing.T) {
	tier.Long(t)
	w := New(Config{})
	for i := range wire.MaxMembers {
		w.Start(fmt.Sprintf("somebody-%d@a-host-with-a-long-name", i))
	}
	must(t, w.Settle(5*time.Second))
	t.Logf("%d members in one view after %v and %d frames", wire.MaxMembers, w.Now(), w.Net.Frames)
	for i, m := range w.Members {
		w.After(time.Duration(i)*ms, func() { m.Send(100, Options{Total: i%16 == 0}) })
	}
	w.Run(300 * ms)
	must(t, w.Settle(time.Second))

	var log bytes.Buffer
	w.Trace = &log
	still := unchanged(t, w.Members...)
	extra := w.Start("extra")
	w.Run(time.Second)
	if still(); !strings.Contains(log.String(), `extra logs msg="cannot join: the room is full"`) {
		t.Errorf("the member beyond the limit was not told:\n%s", &log)
	}
	w.Trace = nil
	w.Members[7].Leave()
	must(t, w.Finish(3*time.Second))
	if n := len(extra.View().Members); n != wire.MaxMembers {
		t.Errorf("the freed place was not taken: %d members", n)
	}
}

// Everybody calls at once, and no answer comes before all have heard many calls.
func TestCrowdStartsOnASlowNetwork(t *testing.T) {
	tier.Long(t)
	for name, c := range map[string]struct {
		members          int
		delay, failAfter time.Duration
		unicast          bool
	}{
		"300 ms":                {members: 30, delay: 300 * ms},
		"500 ms, more patience": {members: 30, delay: 500 * ms, failAfter: 8 * time.Second},
		"unicast at 54 Mbit/s":  {members: 40, delay: 25 * ms, unicast: true},
	} {
		t.Run(name, func(t *testing.T) {
			scenario(t, 4, Config{FailAfter: c.failAfter}, func(t *testing.T, w *World) {
				w.Net.Delay, w.Net.Loss = c.delay, 0.1
				for i := range c.members {
					h := w.Host(hostName(i))
					if c.unicast {
						w.Net.Rate, h.NoMulticast, h.Peers = 54_000_000, true, append(h.Peers, w.hosts[0].Addr)
					}
					w.After(w.Upto(100*ms), func() { w.Start(h.Name) })
				}
				w.Run(101 * ms)
				must(t, w.Settle(5*w.FailAfter))
				t.Logf("one view after %v", w.Now())
			})
		})
	}
}
