package shelf

import (
	"bytes"
	"crypto/sha256"

	"github.com/clique-mesh/clique/apps/chat/internal/record"
)

// A blob is an open file of the shelf.
type blob struct {
	space
	file record.File
}

func (b blob) place(i int) (offset int64, size int) {
	offset, size = b.file.Block(i)
	return int64(len(header)+b.file.Blocks()) + offset, size
}

func (b blob) size() int64 {
	offset, size := b.place(b.file.Blocks() - 1)
	return offset + int64(size)
}

func (b blob) held() []bool {
	marks, held := make([]byte, b.file.Blocks()), make([]bool, b.file.Blocks())
	_, _ = b.ReadAt(marks, int64(len(header))) // what cannot be read is not held
	for i, mark := range marks {
		held[i] = mark == 1
	}
	return held
}

func (b blob) mark(i int, mark byte) error {
	_, err := b.WriteAt([]byte{mark}, int64(len(header)+i))
	return err
}

func (b blob) write(i int, data []byte) error {
	offset, _ := b.place(i)
	if _, err := b.WriteAt(data, offset); err != nil {
		return err
	}
	return b.mark(i, 1)
}

// read drops a block that is damaged, so that it is fetched again.
func (b blob) read(i int) ([]byte, error) {
	if !b.held()[i] {
		return nil, ErrMissing
	}
	offset, size := b.place(i)
	data := make([]byte, size)
	if n, _ := b.ReadAt(data, offset); n < size || b.check(i, data) != nil {
		_ = b.mark(i, 0) // if that fails, the next read finds the damage again
		return nil, ErrMissing
	}
	return data, nil
}

func (b blob) check(i int, data []byte) error {
	if _, size := b.place(i); len(data) != size {
		return ErrCorrupt
	}
	if i == 0 {
		if record.NewFile(b.file.Size, data) != b.file {
			return ErrCorrupt
		}
		return nil
	}
	hashes, err := b.read(0)
	if sum := sha256.Sum256(data); err == nil && !bytes.HasPrefix(hashes[(i-1)*len(sum):], sum[:]) {
		return ErrCorrupt
	}
	return err
}
