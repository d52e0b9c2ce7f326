package voter

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"

	"github.com/gofrs/flock"
)

// A directory is a Disk on the file system.
type directory string

// OpenDir makes and locks a state directory.
func OpenDir(path string) (s *Store, unlock func(), err error) {
	dir := directory(filepath.Clean(path))
	if err := dir.make(); err != nil {
		return nil, nil, err
	}
	lock := flock.New(dir.join("lock"))
	if locked, err := lock.TryLock(); err != nil {
		return nil, nil, fmt.Errorf("cannot lock it: %w", err)
	} else if !locked {
		return nil, nil, fmt.Errorf("%s is in use by another voter", path)
	}
	return &Store{dir, path}, func() { _ = lock.Close() }, nil
}

// make is os.MkdirAll, with each new entry synced.
func (d directory) make() error {
	parent := directory(filepath.Dir(string(d)))
	if _, err := os.Stat(string(d)); !errors.Is(err, fs.ErrNotExist) || parent == d {
		return err
	}
	if err := parent.make(); err != nil {
		return err
	}
	if err := os.Mkdir(string(d), 0o700); err != nil && !errors.Is(err, fs.ErrExist) {
		return err
	}
	return parent.Sync()
}

func (d directory) join(name string) string { return filepath.Join(string(d), name) }

func (d directory) Read(name string) ([]byte, error) {
	f, err := os.Open(d.join(name))
	if err != nil {
		return nil, err
	}
	defer f.Close()
	return io.ReadAll(io.LimitReader(f, maxStateSize))
}

func (d directory) Write(name string, data []byte) error {
	f, err := os.OpenFile(d.join(name), os.O_WRONLY|os.O_CREATE|os.O_TRUNC, 0o600)
	if err != nil {
		return err
	}
	if _, err = f.Write(data); err == nil {
		err = f.Sync()
	}
	return errors.Join(err, f.Close())
}

func (d directory) Rename(from, to string) error { return os.Rename(d.join(from), d.join(to)) }

func (d directory) Sync() error {
	if runtime.GOOS == "windows" {
		return nil // it cannot sync a directory that os.Open has opened
	}
	f, err := os.Open(string(d))
	if err != nil {
		return err
	}
	return errors.Join(f.Sync(), f.Close())
}
