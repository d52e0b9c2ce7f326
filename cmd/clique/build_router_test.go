//go:build router

package main

import "testing"

func TestRouterBuildNamesTheFullOne(t *testing.T) {
	for _, args := range [][]string{
		{"lab", "--help"}, {"xmpp", "--domain", "d"}, {"register", "get"}, {"jitterbug"}, {"key", "lobby"},
		{"pipe", "lobby", "--metrics", "127.0.0.1:0"},
		{"chat", "--no-history", "--web", "0", "--web-cert", "c", "--web-key", "k"},
	} {
		wantRun(t, command(t, args...), 2, "full build")
	}
	wantRun(t, command(t, "--version"), 0, "(router build)")
	for _, kept := range []string{"chat", "doctor", "pipe", "rooms"} {
		wantRun(t, command(t, kept, "--help"), 0, "clique "+kept)
	}
}
