package udp

import (
	"fmt"
	"net/netip"
	"testing"
	"time"
)

func TestTheSourceFollowsTheSenders(t *testing.T) {
	var i Interface
	for _, p := range []string{"169.254.7.7/16", "10.0.0.1/24", "10.0.0.2/24"} {
		i.Addrs = append(i.Addrs, netip.MustParsePrefix(p))
	}
	s := newSenders(i)
	want := func(why, sources string) {
		t.Helper()
		if got := fmt.Sprint(s.appendSources(nil)); got != sources {
			t.Errorf("%s: got %s, want %s", why, got, sources)
		}
	}
	hear := func(at time.Duration, from string) { s.hear(at, netip.MustParseAddrPort(from)) }

	want("at first", "[10.0.0.1]")
	want("still alone", "[169.254.7.7]")
	hear(0, "169.254.1.1:1")
	want("a link-local neighbour", "[169.254.7.7]")
	hear(0, "10.0.0.9:1")
	want("it has both addresses", "[10.0.0.1]")
	hear(0, "169.254.2.2:2")
	want("another has only one", "[10.0.0.1 169.254.7.7]")
	hear(time.Minute, "10.0.0.9:1")
	s.expire()
	want("that one has gone", "[10.0.0.1]")
}
