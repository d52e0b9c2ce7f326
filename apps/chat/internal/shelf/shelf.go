// Package shelf keeps the files that were sent in the chat's rooms, whole or in
// part, within a quota. It checks every block as it comes in and as it goes out.
//
// Each file is one blob: a header, a byte for each block that says whether it is
// held, and the blocks. No state lies anywhere else, so processes may share a
// shelf, and a crash costs at most the blocks that had not reached the disk.
package shelf

import (
	"bytes"
	"crypto/rand"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"slices"
	"sync"

	"github.com/clique-mesh/clique/apps/chat/internal/record"
	"github.com/clique-mesh/clique/apps/chat/internal/text"
)

const (
	header   = "clique-chat-file 1\n"
	overhead = 4 << 10 // charged for each blob, which bounds their number
)

var (
	// ErrCorrupt means that a block is not what its file's hash promises.
	ErrCorrupt = errors.New("corrupt block of a file")
	// ErrMissing means that a block is not here, or was damaged and has been dropped.
	ErrMissing = errors.New("the file is not all here")

	errFull = errors.New("the quota for files is used up")
)

// A Shelf is safe for concurrent use.
type Shelf struct {
	volume volume
	quota  int64
	drafts *drafts
	scope  string
}

// drafts are the blobs that this process is filling. They never give way, since one that is open keeps its space.
type drafts struct {
	sync.Mutex // also held from making space to taking it
	names      []string
}

func (d *drafts) done(name string) {
	d.Lock()
	defer d.Unlock()
	d.names = slices.DeleteFunc(d.names, func(n string) bool { return n == name })
}

// OnDisk keeps files in dir, which it makes when the first comes.
func OnDisk(dir string, quota int64) *Shelf {
	return &Shelf{volume: directory(dir), quota: quota, drafts: new(drafts)}
}

// InMemory keeps files until the process ends.
func InMemory(quota int64) *Shelf {
	return &Shelf{volume: &memory{}, quota: quota, drafts: new(drafts)}
}

// In is the part of the shelf for one room. All parts share the quota, and none can see into another.
func (s Shelf) In(scope string) *Shelf {
	s.scope = scope
	return &s
}

// Quota is the most bytes that the shelf holds.
func (s *Shelf) Quota() int64 { return s.quota }

func (s *Shelf) name(f record.File) string {
	sum := sha256.Sum256(f.Append(record.AppendString([]byte("clique chat 1 shelf"), s.scope)))
	return fmt.Sprintf("%x", sum[:20])
}

// Add takes a whole file of size bytes from r.
func (s *Shelf) Add(r io.Reader, size int64) (f record.File, err error) {
	err = s.create(record.File{Size: size}, true, func(b blob) (record.File, error) {
		var hashes []byte
		buf := make([]byte, record.BlockSize)
		for i := 1; i < b.file.Blocks(); i++ {
			_, n := b.file.Block(i)
			if _, err := io.ReadFull(r, buf[:n]); err != nil {
				return f, err
			}
			if err := b.write(i, buf[:n]); err != nil {
				return f, err
			}
			sum := sha256.Sum256(buf[:n])
			hashes = append(hashes, sum[:]...)
		}
		f = record.NewFile(size, hashes)
		return f, b.write(0, hashes)
	})
	return f, err
}

// Reserve makes a place for f, unless it has one. With evict, the files that were written longest ago give way.
func (s *Shelf) Reserve(f record.File, evict bool) error {
	if b, err := s.open(f); err == nil {
		return b.Close()
	}
	return s.create(f, evict, func(blob) (record.File, error) { return f, nil })
}

// create fills a draft, and names it only when that has worked.
func (s *Shelf) create(f record.File, evict bool, fill func(blob) (record.File, error)) error {
	draft := rand.Text() + ".new"
	b := blob{file: f}
	defer s.drafts.done(draft)
	s.drafts.Lock()
	s.drafts.names = append(s.drafts.names, draft)
	err := s.makeSpace(b.size()+overhead, evict)
	if err == nil {
		b.space, err = s.volume.create(draft, b.size())
	}
	s.drafts.Unlock()
	if err != nil {
		return err
	}
	if _, err = b.WriteAt([]byte(header), 0); err == nil {
		f, err = fill(b)
	}
	if err = errors.Join(err, b.Close()); err == nil {
		err = s.volume.rename(draft, s.name(f))
	}
	if err != nil {
		_ = s.volume.remove(draft) // if it stays, it is evicted like any other
	}
	return err
}

func (s *Shelf) makeSpace(size int64, evict bool) error {
	if size > s.quota {
		return fmt.Errorf("the quota for files is %s", text.Size(s.quota))
	}
	var blobs []listed
	for _, b := range s.volume.list() {
		if slices.Contains(s.drafts.names, b.name) {
			size += b.size + overhead
		} else {
			blobs = append(blobs, b)
		}
	}
	if size > s.quota {
		return errFull
	}
	slices.SortFunc(blobs, func(a, b listed) int { return a.written.Compare(b.written) })
	for _, b := range blobs {
		size += b.size + overhead
	}
	for _, b := range blobs {
		if size > s.quota && evict && s.volume.remove(b.name) == nil {
			size -= b.size + overhead
		}
	}
	if size > s.quota {
		return errFull
	}
	return nil
}

func (s *Shelf) open(f record.File) (blob, error) {
	space, err := s.volume.open(s.name(f))
	if err != nil {
		return blob{}, err
	}
	b, head := blob{space, f}, make([]byte, len(header)+f.Blocks())
	if _, err := b.ReadAt(head, 0); err != nil || !bytes.HasPrefix(head, []byte(header)) {
		return blob{}, errors.Join(ErrMissing, b.Close())
	}
	return b, nil
}

// Held says which blocks of f are here. It is nil if f has no place.
func (s *Shelf) Held(f record.File) []bool {
	b, err := s.open(f)
	if err != nil {
		return nil
	}
	defer b.Close()
	return b.held()
}

// Put stores block i in the place reserved for f. Until block 0 is here, any other gives ErrMissing.
func (s *Shelf) Put(f record.File, i int, data []byte) error {
	b, err := s.open(f)
	if err != nil {
		return err
	}
	if err = b.check(i, data); err == nil {
		err = b.write(i, data)
	}
	return errors.Join(err, b.Close())
}

// Get returns block i.
func (s *Shelf) Get(f record.File, i int) ([]byte, error) {
	b, err := s.open(f)
	if err != nil {
		return nil, ErrMissing
	}
	defer b.Close()
	return b.read(i)
}

// Copy writes the content of f to w.
func (s *Shelf) Copy(w io.Writer, f record.File) error {
	for i := 1; i < f.Blocks(); i++ {
		data, err := s.Get(f, i)
		if err == nil {
			_, err = w.Write(data)
		}
		if err != nil {
			return err
		}
	}
	return nil
}
