//go:build !router

package web

import (
	"crypto/tls"
	"fmt"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/clique-mesh/clique"
)

// UseTLS serves HTTPS in place of HTTP, with a certificate and its key from PEM files.
// The link then has the certificate's name. Call it before Start.
func (s *Server) UseTLS(certFile, keyFile string) error {
	const renewal = time.Minute // how often a connection looks for a renewed certificate
	cert, err := tls.LoadX509KeyPair(certFile, keyFile)
	if err != nil {
		return fmt.Errorf("%w: the page's certificate: %w", clique.ErrConfig, err)
	}
	leaf := cert.Leaf
	s.scheme = "https://"
	s.certified = func(host string) bool { return leaf.VerifyHostname(host) == nil }
	names := slices.DeleteFunc(slices.Clone(leaf.DNSNames), func(n string) bool { return strings.HasPrefix(n, "*") })
	for _, ip := range leaf.IPAddresses {
		names = append(names, ip.String())
	}
	// A name that the user bound comes first, and is the only way to use a wildcard.
	if s.certified(s.bound) {
		s.linkHost = s.bound
	} else if len(names) > 0 {
		s.linkHost = names[0]
	}

	var mu sync.Mutex
	current, loaded := &cert, time.Now()
	config := &tls.Config{GetCertificate: func(*tls.ClientHelloInfo) (*tls.Certificate, error) {
		mu.Lock()
		defer mu.Unlock()
		if time.Since(loaded) > renewal {
			loaded = time.Now()
			if renewed, err := tls.LoadX509KeyPair(certFile, keyFile); err == nil { // else they are being replaced
				current = &renewed
			}
		}
		return current, nil
	}}
	s.listener = tls.NewListener(s.listener, config)
	return nil
}
