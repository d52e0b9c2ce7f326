package cluster

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"math"
	"os"
	"path/filepath"
	"sync"
	"time"
)

// logPart is the size of each of the two files of a log. When the newer is full
// the older is dropped, so a log holds at least its last logPart bytes.
const logPart = 16 << 20

// A hostLog records what the members on one host were told and what they printed.
// Its files have no name, so that they vanish with this process unless saved.
type hostLog struct {
	began time.Time

	mu           sync.Mutex
	older, newer *os.File
	w            *bufio.Writer // to newer
	size         int           // of newer
	err          error
}

// SaveLogs writes one file a host into dir, which must exist. Each line has the
// seconds since Began, a member, and a send, delivery, view, signal or diagnostic.
func (c *Cluster) SaveLogs(dir string) error {
	var err error
	for host, l := range c.logs {
		err = errors.Join(err, l.save(filepath.Join(dir, fmt.Sprintf("host%d.log", host))))
	}
	return err
}

func (l *hostLog) printf(m *Member, format string, args ...any) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.err == nil && (l.newer == nil || l.size >= logPart) {
		l.err = l.rotate()
	}
	if l.err != nil {
		return
	}
	var n int
	n, l.err = fmt.Fprintf(l.w, "%.4f %s %s\n", time.Since(l.began).Seconds(), m.Name, fmt.Sprintf(format, args...))
	l.size += n
}

func (l *hostLog) rotate() error {
	if l.w != nil {
		if err := l.w.Flush(); err != nil {
			return err
		}
	}
	f, err := os.CreateTemp("", "clique-log")
	if err != nil {
		return err
	}
	_ = l.older.Close() // nil at first
	l.older, l.newer, l.w, l.size = l.newer, f, bufio.NewWriter(f), 0
	return os.Remove(f.Name())
}

// save writes as much as there is, and also reports any earlier failure to log.
func (l *hostLog) save(path string) error {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.newer == nil {
		return l.err
	}
	out, err := os.Create(path)
	if err != nil {
		return err
	}
	err = errors.Join(l.err, l.w.Flush())
	for _, part := range []*os.File{l.older, l.newer} {
		if part != nil {
			_, copyErr := io.Copy(out, io.NewSectionReader(part, 0, math.MaxInt64))
			err = errors.Join(err, copyErr)
		}
	}
	return errors.Join(err, out.Close())
}

func (l *hostLog) close() {
	l.mu.Lock()
	defer l.mu.Unlock()
	_, _, l.err = l.older.Close(), l.newer.Close(), os.ErrClosed
}
