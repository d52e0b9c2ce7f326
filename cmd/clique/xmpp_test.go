//go:build !router

package main

import (
	"os"
	"path/filepath"
	"testing"
)

// Package apps/chat/xmpp tests the gateway against a server.
func TestXMPPSaysWhyItCannotStart(t *testing.T) {
	t.Setenv("XDG_STATE_HOME", t.TempDir())
	secret := filepath.Join(t.TempDir(), "secret")
	if err := os.WriteFile(secret, []byte("sesame\n"), 0o600); err != nil {
		t.Fatal(err)
	}
	for _, c := range []struct {
		flag, value string
		status      int
		text        string
	}{
		{"--server", "127.0.0.1:5347", 1, "cannot reach the XMPP server at 127.0.0.1:5347"},
		{"--server", "localhost", 2, "HOST:PORT"},
		{"--domain", "", 2, "needs --domain"},
		{"--domain", "bar@mesh.localhost", 2, "is not a domain"},
		{"--secret-file", secret + ".missing", 2, "--secret-file"},
		{"--fail-after", "1ms", 2, "must be from"},
		{"--metrics", "9090", 2, "--metrics"},
	} {
		wantRun(t, command(t, "xmpp", "--domain", "mesh.localhost", "--secret-file", secret, c.flag, c.value), c.status, c.text)
	}
}
