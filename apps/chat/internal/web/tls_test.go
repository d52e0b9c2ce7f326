//go:build !router

package web

import (
	"bytes"
	"context"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/clique-mesh/clique"
	"github.com/clique-mesh/clique/apps/chat/internal/chattest"
)

func TestHTTPS(t *testing.T) {
	_, ann := serve(t)
	donor := httptest.NewTLSServer(nil) // of a certificate for example.com
	donor.Close()
	key, err := x509.MarshalPKCS8PrivateKey(donor.TLS.Certificates[0].PrivateKey)
	chattest.Check(t, err)
	file := filepath.Join(t.TempDir(), "both.pem")
	chattest.Check(t, os.WriteFile(file, slices.Concat(
		pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: donor.Certificate().Raw}), pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: key}),
	), 0o600))

	s, err := Listen("0")
	chattest.Check(t, err)
	defer s.Close()
	if err := s.UseTLS(file, file+"x"); !errors.Is(err, clique.ErrConfig) {
		t.Errorf("a missing key gives %v", err)
	}
	s.bound = "0.0.0.0"
	chattest.Check(t, s.UseTLS(file, file))
	link, err := s.Start(ann.Hub, []string{chattest.Room})
	chattest.Check(t, err)

	trust := &tls.Config{RootCAs: x509.NewCertPool()}
	trust.RootCAs.AddCert(donor.Certificate())
	client := http.Client{Transport: &http.Transport{TLSClientConfig: trust, DisableKeepAlives: true, DialContext: func(_ context.Context, network, _ string) (net.Conn, error) {
		return net.Dial(network, s.listener.Addr().String())
	}}}
	r, _ := http.NewRequest(http.MethodGet, link+"invite", nil)
	r.Header.Set("Origin", "https://"+r.Host)
	response, err := client.Do(r)
	chattest.Check(t, err)
	defer response.Body.Close()
	if body, _ := io.ReadAll(response.Body); !strings.HasPrefix(link, "https://example.com:") || !bytes.Contains(body, []byte(link)) {
		t.Errorf("%s answers %s", link, body)
	}
}
