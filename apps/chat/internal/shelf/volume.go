package shelf

import (
	"errors"
	"io"
	"os"
	"path/filepath"
	"sync"
	"time"
)

// A volume is where blobs lie: a directory, or memory.
type volume interface {
	create(name string, size int64) (space, error)
	open(name string) (space, error)
	rename(from, to string) error
	remove(name string) error
	list() []listed
}

type space interface {
	io.ReaderAt
	io.WriterAt
	io.Closer
}

type listed struct {
	name    string
	size    int64
	written time.Time
}

type directory string

func (d directory) path(name string) string { return filepath.Join(string(d), name) }

func (d directory) create(name string, size int64) (space, error) {
	if err := os.MkdirAll(string(d), 0o700); err != nil {
		return nil, err
	}
	f, err := os.OpenFile(d.path(name), os.O_RDWR|os.O_CREATE|os.O_EXCL, 0o600)
	if err != nil {
		return nil, err
	}
	if err := f.Truncate(size); err != nil {
		return nil, errors.Join(err, f.Close(), d.remove(name))
	}
	return f, nil
}

func (d directory) open(name string) (space, error) { return os.OpenFile(d.path(name), os.O_RDWR, 0) }
func (d directory) rename(from, to string) error    { return os.Rename(d.path(from), d.path(to)) }
func (d directory) remove(name string) error        { return os.Remove(d.path(name)) }

func (d directory) list() (blobs []listed) {
	entries, _ := os.ReadDir(string(d)) // there may be none yet
	for _, e := range entries {
		if info, err := e.Info(); err == nil {
			blobs = append(blobs, listed{e.Name(), info.Size(), info.ModTime()})
		}
	}
	return blobs
}

type memory struct {
	mu      sync.Mutex
	buffers map[string]*buffer
}

type buffer struct {
	in      *memory
	data    []byte
	written time.Time
}

func (m *memory) create(name string, size int64) (space, error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.buffers == nil {
		m.buffers = make(map[string]*buffer)
	}
	m.buffers[name] = &buffer{m, make([]byte, size), time.Now()}
	return m.buffers[name], nil
}

func (m *memory) open(name string) (space, error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if b := m.buffers[name]; b != nil {
		return b, nil
	}
	return nil, os.ErrNotExist
}

func (m *memory) rename(from, to string) error {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.buffers[from] == nil {
		return os.ErrNotExist
	}
	m.buffers[to] = m.buffers[from]
	delete(m.buffers, from)
	return nil
}

func (m *memory) remove(name string) error {
	m.mu.Lock()
	defer m.mu.Unlock()
	delete(m.buffers, name)
	return nil
}

func (m *memory) list() (blobs []listed) {
	m.mu.Lock()
	defer m.mu.Unlock()
	for name, b := range m.buffers {
		blobs = append(blobs, listed{name, int64(len(b.data)), b.written})
	}
	return blobs
}

func (b *buffer) ReadAt(p []byte, offset int64) (int, error) {
	b.in.mu.Lock()
	defer b.in.mu.Unlock()
	return copy(p, b.data[offset:]), nil
}

func (b *buffer) WriteAt(p []byte, offset int64) (int, error) {
	b.in.mu.Lock()
	defer b.in.mu.Unlock()
	b.written = time.Now()
	return copy(b.data[offset:], p), nil
}

func (*buffer) Close() error { return nil }
