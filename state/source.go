package state

import (
	"bytes"
	"errors"
	"io"
)

// A source is this member's own snapshot. It can be written only once, so what
// has been read of it is kept in a copy. It is read no further than is of use.
type source struct {
	turn   chan struct{} // a lock that may be held for as long as the replica takes to write
	unread io.Reader
	copy   spool
	cutter cutter
	tree   tree // once the copy is whole
	halted bool // the copy will never be
}

func newSource(snapshot io.Reader, d *disk, grain int) *source {
	return &source{turn: make(chan struct{}, 1), unread: snapshot, copy: spool{disk: d}, cutter: cutter{grain: grain}}
}

func (s *source) lock()   { s.turn <- struct{}{} }
func (s *source) unlock() { <-s.turn }

// index reads on for as long as the snapshot is within the limit, which may
// shrink meanwhile. It returns nil if the snapshot is longer, fails or finds no room.
func (s *source) index(limit func() int64) tree {
	s.lock()
	defer s.unlock()
	block := make([]byte, chunkSize(s.cutter.grain))
	for s.tree == nil && !s.halted {
		room := limit() - s.copy.len()
		if room < 0 {
			break
		}
		n, err := io.ReadFull(s.unread, block[:min(room, int64(len(block)-1))+1])
		if _, full := s.copy.Write(block[:n]); full != nil {
			s.unread, s.halted = io.MultiReader(bytes.NewReader(block[:n]), s.unread), true
			break
		}
		s.cutter.write(block[:n])
		if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
			s.tree = s.cutter.finish()
		} else {
			s.halted = err != nil // whoever reads on gets the error again
		}
	}
	return s.tree
}

// stream returns the whole snapshot, and copies no more of it.
func (s *source) stream() io.Reader {
	s.lock()
	defer s.unlock()
	s.halted = true
	return io.MultiReader(s.copy.reader(), s.unread)
}

// level returns the content of a level of the tree, and its index.
func (s *source) level(k int) (io.ReaderAt, index) {
	if k == 0 {
		return &s.copy, s.tree[0]
	}
	return bytes.NewReader(s.tree[k-1]), s.tree[k]
}

// free gives the copy's space back.
func (s *source) free() {
	s.lock()
	defer s.unlock()
	s.halted = true
	s.copy.reset()
}
