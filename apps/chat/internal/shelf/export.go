package shelf

import (
	"crypto/rand"
	"errors"
	"os"
	"path/filepath"

	"github.com/clique-mesh/clique/apps/chat/internal/record"
)

// Export makes path a copy of f. It appears whole or not at all. If something
// is there already, that stays, and the error is [os.ErrExist].
func (s *Shelf) Export(f record.File, path string) error {
	draft := filepath.Join(filepath.Dir(path), ".clique-"+rand.Text())
	w, err := os.OpenFile(draft, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o666)
	if err != nil {
		return err
	}
	defer os.Remove(draft)
	if err := errors.Join(s.Copy(w, f), w.Sync(), w.Close()); err != nil {
		return err
	}
	if err := os.Link(draft, path); err == nil || errors.Is(err, os.ErrExist) {
		return err
	}
	// FAT has no links. There the name is claimed first, and is empty for an instant.
	claim, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o666)
	if err != nil {
		return err
	}
	if err = errors.Join(claim.Close(), os.Rename(draft, path)); err != nil {
		_ = os.Remove(path)
	}
	return err
}
