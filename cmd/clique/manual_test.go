//go:build !router

package main

import "testing"

func TestManualHasCommandsAndFlags(t *testing.T) {
	for _, want := range []string{".SS clique pipe ROOM", ".SS clique register set", `\fB\-\-key\-file\fR \fIFILE\fR`, `read \exNN in ROOM`} {
		wantRun(t, command(t, "manual"), 0, want)
	}
	if got, want := roff(".a\n.b 'c'"), "\\&.a\n\\&.b \\(aqc\\(aq"; got != want {
		t.Errorf("got %q, want %q", got, want)
	}
}
