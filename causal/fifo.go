package causal

import "github.com/clique-mesh/clique/internal/wire"

// maxSpare is how many places an empty fifo keeps.
const maxSpare = 1024

// A fifo is one origin's packets that are held back. The cache that owns their bytes bounds it.
type fifo struct {
	packets []wire.Data
	first   int
}

func (f *fifo) push(p *wire.Data) {
	if f.first > len(f.packets)/2 {
		n := copy(f.packets, f.packets[f.first:])
		f.packets, f.first = f.packets[:n], 0
	}
	f.packets = append(f.packets, *p)
}

// at returns the packet that has i others before it, or nil.
func (f *fifo) at(i int) *wire.Data {
	if i += f.first; i < len(f.packets) {
		return &f.packets[i]
	}
	return nil
}

func (f *fifo) pop() {
	if f.first++; f.first < len(f.packets) {
		return
	}
	if f.packets, f.first = f.packets[:0], 0; cap(f.packets) > maxSpare {
		f.packets = nil
	}
}
