package cli

import (
	"errors"
	"log/slog"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func TestPasswordFiles(t *testing.T) {
	for _, tt := range []struct{ name, file, want, problem string }{
		{"bare", "sésame", "sésame", ""},
		{"newline", "sésame\n", "sésame", ""},
		{"Notepad", "\ufeffsésame\r\n", "sésame", ""},
		{"PowerShell", "\xff\xfes\x00\xe9\x00\r\x00\n\x00", "sé", ""},
		{"UTF-16 big-endian", "\xfe\xff\x00s\x00\xe9", "sé", ""},
		{"only one line end goes", " a b \n\n", " a b \n", ""},
		{"empty", "", "", "empty"},
		{"blank line", "\ufeff\r\n", "", "empty"},
		{"Latin-1", "s\xe9same", "", "UTF-8"},
		{"Latin-1 after a mark", "\ufeffs\xe9same", "", "UTF-8"},
		{"UTF-16 without a mark", "s\x00e\x00", "", "UTF-8"},
		{"huge", strings.Repeat("x", maxPassword+1), "", "longer than 64 KiB"},
	} {
		path := filepath.Join(t.TempDir(), "password")
		if err := os.WriteFile(path, []byte(tt.file), 0o600); err != nil {
			t.Fatal(err)
		}
		got, err := ReadPassword(path)
		if got != tt.want || (err != nil) != (tt.problem != "") || err != nil && !strings.Contains(err.Error(), tt.problem) {
			t.Errorf("%s: got %q, %v; want %q, %q", tt.name, got, err, tt.want, tt.problem)
		}
	}
}

func TestLoggerWritesPlainSafeLines(t *testing.T) {
	var out strings.Builder
	log := NewLogger(&out, slog.LevelInfo)
	log.Debug("hidden")
	log.Info("joined")
	log.With("room", "café").Warn("cannot send", "error", errors.New("network is down"))
	log.WithGroup("peer").Error("excluded", "name", "\x1b[2J\nclique: forged\u202e")
	const want = `clique: joined
clique: warning: cannot send (room café, error network is down)
clique: error: excluded (peer.name \x1b[2J\nclique: forged\u202e)
`
	if out.String() != want {
		t.Errorf("got:\n%swant:\n%s", &out, want)
	}
}
