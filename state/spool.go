package state

import (
	"bytes"
	"fmt"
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

func newDisk(dir string, limit int64) (*disk, error) {
	d := &disk{dir: dir, limit: limit, files: map[*os.File]bool{}}
	if dir == "" {
		return d, nil
	}
	f, err := d.create() // better to fail now than at the first large state
	if err != nil {
		return nil, fmt.Errorf("%w: Dir: %w", clique.ErrConfig, err)
	}
	d.remove(f)
	return d, nil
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
type spool struct {
	disk  *disk
	size  int64
	small []byte
	file  *os.File
}

func (s *spool) Write(p []byte) (int, error) {
	if !s.disk.reserve(int64(len(p))) {
		return 0, fmt.Errorf("%w: over MaxSpool, %d bytes", ErrOverflow, s.disk.limit)
	}
	s.size += int64(len(p))
	if s.size <= smallSpool {
		s.small = append(s.small, p...)
		return len(p), nil
	}
	if err := s.spill(p); err != nil {
		return 0, fmt.Errorf("state: spool: %w", err)
	}
	return len(p), nil
}

func (s *spool) spill(p []byte) (err error) {
	if s.file == nil {
		if s.file, err = s.disk.create(); err != nil {
			return err
		}
		p, s.small = append(s.small, p...), nil
	}
	_, err = s.file.Write(p)
	return err
}

func (s *spool) ReadAt(p []byte, offset int64) (int, error) {
	if s.file != nil {
		return s.file.ReadAt(p, offset)
	}
	return bytes.NewReader(s.small).ReadAt(p, offset)
}

// reset empties the spool and gives its space back.
func (s *spool) reset() {
	if s.file != nil {
		s.disk.remove(s.file)
	}
	s.disk.reserve(-s.size)
	*s = spool{disk: s.disk}
}
