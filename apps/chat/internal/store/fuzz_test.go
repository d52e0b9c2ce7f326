package store

import (
	"bytes"
	"os"
	"path/filepath"
	"testing"
)

// Whatever damage comes before it, a whole line is read.
func FuzzDamagedFile(f *testing.F) {
	f.Add([]byte(nil))
	f.Add(appendRecord(nil, []byte("a line"))[:7])
	path := filepath.Join(f.TempDir(), "file")
	f.Fuzz(func(t *testing.T, damage []byte) {
		want := []byte("intact")
		data := appendRecord(append(append(header("history"), damage...), '\n'), want)
		if err := os.WriteFile(path, data, 0o600); err != nil {
			t.Fatal(err)
		}
		records, _, err := readFile(path, "history")
		if err != nil || len(records) == 0 || !bytes.Equal(records[len(records)-1], want) {
			t.Errorf("after %q: read %q, %v", damage, records, err)
		}
	})
}
