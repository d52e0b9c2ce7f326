package udp

import (
	"bytes"
	"net/netip"
	"testing"
)

// Anybody can send to the shared port, and its two formats are not sealed.
func FuzzSharedPort(f *testing.F) {
	f.Add(encodeRedirect(9))
	for _, from := range []string{"192.0.2.1:9", "[fe80::1%eth0]:9"} {
		caller := netip.MustParseAddrPort(from)
		called, data := handOver{caller, caller.Addr(), []byte("data")}.encode(7)
		f.Add(called)
		f.Add(data)
	}
	f.Fuzz(func(t *testing.T, b []byte) {
		if port, ok := parseRedirect(b); ok && !bytes.Equal(encodeRedirect(port), b) {
			t.Errorf("%x passed for a redirect from port %d", b, port)
		}
		if _, h, ok := parseHandOver(b); ok && (!h.caller.IsValid() || h.called.IsValid() == (len(h.data) > 0) || !bytes.HasSuffix(b, h.data)) {
			t.Errorf("%x passed for a hand-over of %+v", b, h)
		}
	})
}
