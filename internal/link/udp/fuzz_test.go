package udp

import (
	"bytes"
	"net/netip"
	"testing"

	"github.com/clique-mesh/clique/internal/link"
)

// Anybody can send to the shared port, and its two formats are not sealed.
func FuzzSharedPort(f *testing.F) {
	f.Add(encodeRedirect(9))
	for _, from := range []string{"192.0.2.1:9", "[fe80::1%eth0]:9"} {
		f.Add(appendHandOver(nil, 7, link.Datagram{Data: []byte("data"), Path: link.Path{Addr: netip.MustParseAddrPort(from)}}))
	}
	f.Fuzz(func(t *testing.T, b []byte) {
		if port, ok := parseRedirect(b); ok && !bytes.Equal(encodeRedirect(port), b) {
			t.Errorf("%x passed for a redirect from port %d", b, port)
		}
		if _, d, ok := parseHandOver(b); ok && (!d.Path.Addr.IsValid() || len(d.Data) == 0 || !bytes.HasSuffix(b, d.Data)) {
			t.Errorf("%x passed for a hand-over of %+v", b, d)
		}
	})
}
