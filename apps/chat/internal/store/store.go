// Package store keeps the chat's key, nickname, histories and tables in a private directory.
//
// Any number of processes may share the directory: each operation takes a lock
// and holds no file open afterwards. A process killed at any point leaves
// every file whole, but for the last line of a history.
package store

import (
	"context"
	"crypto/ed25519"
	"crypto/rand"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"time"

	"github.com/gofrs/flock"

	"github.com/clique-mesh/clique/apps/chat/internal/limits"
)

// lockWait bounds the wait for a process that was stopped while it held the lock.
const lockWait = 3 * time.Second

// A Store is the directory. It is safe for concurrent use.
type Store struct {
	dir    string
	limits limits.Limits
}

// DefaultDir is where the system keeps an application's state for this user.
func DefaultDir() (string, error) {
	base, err := os.Getenv("XDG_STATE_HOME"), error(nil)
	switch {
	case filepath.IsAbs(base):
	case runtime.GOOS == "windows":
		base, err = os.UserCacheDir() // %LocalAppData%
	case runtime.GOOS == "darwin":
		base, err = os.UserConfigDir() // ~/Library/Application Support
	default:
		base, err = os.UserHomeDir()
		base = filepath.Join(base, ".local", "state")
	}
	return filepath.Join(base, "clique", "chat"), err
}

// Open creates dir if need be. The store has the default limits.
func Open(dir string) (*Store, error) {
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return nil, err
	}
	return &Store{dir, limits.Default}, nil
}

// FilesDir is the directory for the files that are sent in rooms.
func (s *Store) FilesDir() string { return filepath.Join(s.dir, "files") }

// Within is the same store with other limits.
func (s *Store) Within(l limits.Limits) *Store { return &Store{s.dir, l} }

func (s *Store) locked(do func() error) error {
	ctx, cancel := context.WithTimeout(context.Background(), lockWait)
	defer cancel()
	lock := flock.New(filepath.Join(s.dir, "lock"), flock.SetPermissions(0o600))
	if _, err := lock.TryLockContext(ctx, 2*time.Millisecond); err != nil {
		return fmt.Errorf("cannot lock %s: %w", lock.Path(), err)
	}
	return errors.Join(do(), lock.Unlock())
}

// Key returns this install's key, and makes one the first time.
// A damaged key is an error and stays in place, since a new one is a new identity.
func (s *Store) Key() (ed25519.PrivateKey, error) {
	path := filepath.Join(s.dir, "key")
	seed := make([]byte, ed25519.SeedSize)
	err := s.locked(func() error {
		stored, err := readValue(path, "key")
		switch {
		case errors.Is(err, os.ErrNotExist):
			_, _ = rand.Read(seed) // never fails
			return replace(path, appendRecord(header("key"), seed))
		case err == nil && len(stored) != len(seed):
			return errDamaged(path)
		}
		copy(seed, stored)
		return err
	})
	if err != nil {
		return nil, err
	}
	return ed25519.NewKeyFromSeed(seed), nil
}

// Nick returns the remembered nickname, or "".
func (s *Store) Nick() (string, error) {
	nick, err := readValue(filepath.Join(s.dir, "nick"), "nick")
	if errors.Is(err, os.ErrNotExist) {
		return "", nil
	}
	return string(nick), err
}

// SetNick remembers a nickname.
func (s *Store) SetNick(nick string) error {
	return s.locked(func() error {
		if _, err := s.Nick(); err != nil {
			return err
		}
		return replace(filepath.Join(s.dir, "nick"), appendRecord(header("nick"), []byte(nick)))
	})
}

func readValue(path, format string) ([]byte, error) {
	records, damaged, err := readFile(path, format)
	if err != nil {
		return nil, err
	}
	if damaged > 0 || len(records) != 1 {
		return nil, errDamaged(path)
	}
	return records[0], nil
}

func errDamaged(path string) error {
	return fmt.Errorf("%s is damaged; restore it, or delete it to start afresh", path)
}
