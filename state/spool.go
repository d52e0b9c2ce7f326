package state

import (
	"bytes"
	"fmt"
	"io"
	"os"
	"sync"

	"github.com/clique-mesh/clique"
)

// smallSpool is the most that a spool keeps in memory, so that small states need no file.
const smallSpool = 16 << 10

// A disk accounts for one member's spools.
type disk struct {
	dir   string
	limit int64

	mu    sync.Mutex
	used  int64
	files map[*os.File]bool // whether it has yet to be removed
}

func newDisk(dir string, limit int64) *disk {
	return &disk{dir: dir, limit: limit, files: map[*os.File]bool{}}
}

// check tries a directory that the user has named: better to fail now than at the first large state.
func (d *disk) check() error {
	if d.dir == "" {
		return nil
	}
	f, err := d.create()
	if err != nil {
		return fmt.Errorf("%w: Dir: %w", clique.ErrConfig, err)
	}
	d.remove(f)
	return nil
}

func (d *disk) reserve(n int64) bool {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.used+n > d.limit {
		return false
	}
	d.used += n
	return true
}

func (d *disk) overflow() error {
	return fmt.Errorf("%w: over MaxSpool, %d bytes", ErrOverflow, d.limit)
}

func (d *disk) create() (*os.File, error) {
	f, err := os.CreateTemp(d.dir, "clique-state-")
	if err != nil {
		return nil, err
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	// Where an open file can be removed, not even a crash leaves it behind.
	d.files[f] = os.Remove(f.Name()) != nil
	return f, nil
}

func (d *disk) remove(f *os.File) {
	d.mu.Lock()
	defer d.mu.Unlock()
	f.Close()
	if d.files[f] {
		os.Remove(f.Name())
	}
	delete(d.files, f)
}

// close removes every file. No spool may be in use.
func (d *disk) close() {
	for f := range d.files {
		d.remove(f)
	}
}

// A spool is an append-only run of bytes that moves to a temporary file as it grows.
// A write that fails leaves it as it was.
type spool struct {
	disk *disk

	mu    sync.Mutex
	size  int64
	small []byte
	file  *os.File
}

func (s *spool) len() int64 {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.size
}

func (s *spool) Write(p []byte) (int, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	n := int64(len(p))
	if !s.disk.reserve(n) {
		return 0, s.disk.overflow()
	}
	if s.size+n <= smallSpool {
		s.small = append(s.small, p...)
	} else if err := s.spill(p); err != nil {
		s.disk.reserve(-n)
		return 0, fmt.Errorf("state: spool: %w", err)
	}
	s.size += n
	return len(p), nil
}

func (s *spool) spill(p []byte) error {
	if s.file != nil {
		_, err := s.file.WriteAt(p, s.size)
		return err
	}
	file, err := s.disk.create()
	if err != nil {
		return err
	}
	if _, err := file.Write(append(s.small, p...)); err != nil {
		s.disk.remove(file)
		return err
	}
	s.file, s.small = file, nil
	return nil
}

func (s *spool) ReadAt(p []byte, offset int64) (int, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.file != nil {
		return s.file.ReadAt(p, offset)
	}
	return bytes.NewReader(s.small).ReadAt(p, offset)
}

// reader returns what has been written so far.
func (s *spool) reader() io.Reader { return io.NewSectionReader(s, 0, s.len()) }

// reset empties the spool and gives its space back.
func (s *spool) reset() {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.file != nil {
		s.disk.remove(s.file)
	}
	s.disk.reserve(-s.size)
	s.size, s.small, s.file = 0, nil, nil
}
