//go:build !router

package main

import (
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"

	"github.com/clique-mesh/clique/internal/testbed/tier"
)

// goldenKeys is what release 1 of the format has for the password "open sesame".
const goldenKeys = "testdata/keys.v1"

func TestKeyPrintsTheGoldenFile(t *testing.T) {
	want, err := os.ReadFile(goldenKeys)
	if err != nil {
		t.Fatal(err)
	}
	cmd := command(t, "key", "vault", `a "b" é`)
	cmd.Env = append(cmd.Env, passwordEnv+"=open sesame")
	wantRun(t, cmd, 0, string(want))
}

func TestAKeyFileSharesTheRoomWithThePassword(t *testing.T) {
	tier.Long(t)
	for _, face := range [][]string{{"pipe"}, {"chat", "--no-history"}} {
		listener := command(t, append(face, "vault", "--stay", "--name", "ann")...)
		listener.Env, listener.Stdin = append(listener.Env, passwordEnv+"=open sesame"), strings.NewReader("ready\n")
		heard := startProcess(t, listener)
		heard.await(t, "ready")
		speaker := command(t, append(face, "vault", "--stay", "--name", "bob", "--key-file", goldenKeys)...)
		if speaker.Stdin = strings.NewReader("with the key\n"); face[0] == "pipe" {
			speaker.Args = append(speaker.Args, "--wait", "2")
		}
		startProcess(t, speaker)
		heard.await(t, "with the key") // in the chat, only if its signature is for the same scope
	}
}

func TestKeyFileRefusals(t *testing.T) {
	file := func(text string) string {
		path := filepath.Join(t.TempDir(), "keys")
		if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
		return path
	}
	for want, args := range map[string][]string{
		`no line for the room "lobby"`:     {"pipe", "lobby", "--key-file", goldenKeys},
		`no line for the room "garden"`:    {"chat", "garden", "--no-history", "--key-file", goldenKeys},
		`no line for the room "shed"`:      {"doctor", "shed", "--key-file", goldenKeys},
		"exclude each other":               {"pipe", "vault", "--key-file", goldenKeys, "--password-file", goldenKeys},
		"key file is empty":                {"pipe", "vault", "--key-file", file("")},
		`line 2 is not what "clique key"`:  {"pipe", "vault", "--key-file", file("\nopen sesame\n")},
		"line 1 was written by a newer":    {"pipe", "vault", "--key-file", file("clique-key 2 x\n")},
		"--password-file and not --key-fi": {"xmpp", "--domain", "d", "--secret-file", goldenKeys, "--key-file", goldenKeys},
		"key needs the password":           {"key", "vault"},
	} {
		wantRun(t, command(t, args...), 2, want)
	}
}

func FuzzKeyFile(f *testing.F) {
	golden, _ := os.ReadFile(goldenKeys) // another test misses it
	f.Add(string(golden))
	f.Add(strings.ReplaceAll(string(golden), "\n", " \r\n\r\n"))
	f.Fuzz(func(t *testing.T, text string) {
		keys, err := parseKeyFile(text)
		if err != nil {
			return
		}
		again := ""
		for room, k := range keys {
			again += k.line(room)
		}
		if got, err := parseKeyFile(again); err != nil || !reflect.DeepEqual(got, keys) {
			t.Errorf("%q became %q: %v", text, again, err)
		}
	})
}
