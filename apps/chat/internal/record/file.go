package record

import (
	"crypto/sha256"
	"encoding/binary"
)

const (
	// BlockSize is the size of each block of a file's content but the last.
	BlockSize = 32 << 10
	// MaxFile is the most bytes in a file.
	MaxFile = 64 << 20

	fileContext = "clique chat 1 file"
)

// A File names some content.
//
// It travels in blocks. Block 0 is the list of the SHA-256 hashes of the others,
// which are the content in order. Hash covers that list, so whoever has block 0
// can check any other on its own, whichever member supplied it.
type File struct {
	Hash [sha256.Size]byte
	Size int64
}

// NewFile names the content of size bytes whose block 0 is hashes.
func NewFile(size int64, hashes []byte) File {
	b := binary.AppendUvarint([]byte(fileContext), uint64(size))
	return File{sha256.Sum256(append(b, hashes...)), size}
}

// Blocks is the number of blocks, block 0 included.
func (f File) Blocks() int { return 1 + int((f.Size+BlockSize-1)/BlockSize) }

// Block is the place and size of block i, if all are laid end to end.
func (f File) Block(i int) (offset int64, size int) {
	hashes := (f.Blocks() - 1) * sha256.Size
	if i == 0 {
		return 0, hashes
	}
	start := int64(i-1) * BlockSize
	return int64(hashes) + start, int(min(BlockSize, f.Size-start))
}

// Append appends the file's encoding.
func (f File) Append(b []byte) []byte {
	return binary.AppendUvarint(append(b, f.Hash[:]...), uint64(f.Size))
}

// File reads the name of some content.
func (r *Reader) File() (f File) {
	r.fill(f.Hash[:])
	f.Size = int64(r.Number(MaxFile))
	return f
}
